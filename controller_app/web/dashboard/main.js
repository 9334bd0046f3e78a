// Two loops: a slow one for the network, and a quick one for where the traffic is.

import { byId } from "./elements.js";
import { drawExplanation } from "./explanation.js";
import { drawLab, watchLab } from "./lab.js";
import { drawMap, watchMap } from "./map.js";
import { drawChoices, drawPanels, drawWaiting, drawWays } from "./panels.js";
import { drawPlots, forgetPlots, notePlots } from "./plots.js";
import { command, get, getNetwork, getOfLab, mayControl, takeLabToken } from "./requests.js";
import { drawTimeline } from "./timeline.js";
import { flowsOf } from "./traffic.js";

const [NETWORK_MS, TRACE_MS, LAB_MS, BRIEF_WAIT_MS] = [2000, 1000, 400, 1000];

const choice = { source: "", target: "", failed: [] };
// What the controller last said, and why it says nothing now.
let [network, heardAt, trouble] = [null, null, null];
// In a lab: what it has built, and how it stands. `built` is undefined where there is no lab.
let [built, lab] = [null, null];
let ways = null;
// When the controller was first seen to wait for something, unless it has converged since.
let waitingSince = null;

// Runs `load` again and again while the page is seen, and at once when it is called.
function repeated(load, take, pauseMs) {
  let [timer, turn] = [null, 0];
  return async function again() {
    clearTimeout(timer);
    const own = ++turn;
    const found = document.hidden ? null : await load().catch((error) => error);
    if (own !== turn) return; // a later choice is being asked about
    timer = setTimeout(again, pauseMs());
    if (found) take(found);
  };
}

const refresh = repeated(() => getNetwork(choice), takeNetwork, () => NETWORK_MS);
const refreshTraffic = repeated(getTraffic, takeTraffic, () => (built ? LAB_MS : TRACE_MS));

const actions = {
  choose(source, target) {
    Object.assign(choice, { source, target });
    if (network) network.pair = undefined;
    ways = null;
    drawExplanation(undefined);
    forgetPlots();
    refresh();
    refreshTraffic();
  },
  pick(name) {
    if (choice.source && !choice.target && name !== choice.source) actions.choose(choice.source, name);
    else actions.choose(name === choice.source ? "" : name, "");
  },
  fail(name) {
    const others = choice.failed.filter((other) => other !== name);
    choice.failed = others.length < choice.failed.length ? others : [...others, name];
    refresh();
  },
  // A click on the map cuts for real only where the page has a lab's controls.
  strike(name) {
    if (!(lab && mayControl())) actions.fail(name);
    else if (lab.cut.includes(name)) actions.command("restore", name);
    else actions.command("cut", name);
  },
  async command(...words) {
    byId("refusal").textContent = await command(words).then(() => "", (error) => error.message);
    refreshTraffic();
  },
};

function takeNetwork(found) {
  trouble = found instanceof Error ? found : null;
  if (!trouble) {
    [network, heardAt] = [found, new Date()];
    if (!network.whatif) choice.failed = [];
    drawPanels(network, choice, actions);
    drawExplanation(network.pair);
    drawTimeline(network);
    noteWaiting(network.status);
  }
  draw();
}

// Most waits are over at once. One is shown only if it is still there a second later.
function noteWaiting(status) {
  if (status.converged || status.role === "standby") waitingSince = null;
  else if (waitingSince === null) {
    waitingSince = performance.now();
    setTimeout(refresh, BRIEF_WAIT_MS);
  }
  const lasts = waitingSince !== null && performance.now() - waitingSince >= BRIEF_WAIT_MS;
  drawWaiting(lasts ? status.waiting_for.filter((text) => !status.problems.includes(text)) : []);
}

async function getTraffic() {
  const { source, target } = choice;
  if (built === null) built = await getOfLab("network");
  const state = built && (await getOfLab("state"));
  const traced = source && target && !trouble && state?.controller !== false;
  return { state, trace: traced && (await get("trace", { source, target }).catch(() => null)) };
}

function takeTraffic(found) {
  const before = lab;
  [lab, ways] = [found.state ?? null, found.trace?.ways ?? null];
  const news = (of) => JSON.stringify([of?.controller, of?.links_down, of?.caption]);
  if (before && news(before) !== news(lab)) refresh();
  const [stream] = lab?.streams ?? [];
  if (stream && !before?.streams.length && !choice.target) return actions.choose(stream.source, stream.target);
  if (choice.target && scene()) notePlots(scene(), choice);
  draw();
}

// The controller's picture. A lab knows better what is cut, and knows it without a controller.
function scene() {
  if (!(network || built)) return null;
  const dead = lab?.controller === false;
  const known = network ?? { ...built, risks: [] };
  const links = known.links.map((link) => {
    if (lab?.links_down.includes(link.id)) return { directions: [], ...link, state: "down" };
    return dead || !network ? { ...link, state: "up", stable: true, directions: [] } : link;
  });
  const shown = { ...known, links, hosts: built?.hosts ?? known.hosts, lab, ways };
  return { ...shown, flows: flowsOf(shown, choice) };
}

function draw() {
  drawTrouble();
  const now = scene();
  drawLab(lab, built, network, choice, actions);
  if (!now) return;
  drawChoices(now, choice);
  drawMap(now, choice, actions);
  drawWays(now);
  drawPlots(now);
}

function drawTrouble() {
  const dead = lab?.controller === false;
  const since = heardAt ? ` This is how things stood at ${heardAt.toLocaleTimeString()}.` : "";
  let text = "";
  if (dead) text = "The controller is dead. The switches are on their own.";
  else if (trouble && lab) text = "The controller is starting.";
  else if (trouble?.status) text = `The controller refuses: ${trouble.message}`;
  else if (trouble) text = `The controller does not answer. The switches go on forwarding without it.${since}`;
  document.body.classList.toggle("stale", Boolean(text));
  document.body.classList.toggle("in-lab", Boolean(lab));
  byId("login").hidden = trouble?.status !== 401;
  byId("gone").hidden = !text || trouble?.status === 401;
  if (byId("gone").textContent !== text) byId("gone").textContent = text;
}

for (const end of ["source", "target"]) {
  byId(end).onchange = () => actions.choose(byId("source").value, byId("target").value);
}
byId("suppose").onclick = () => byId("fail").value && actions.fail(byId("fail").value);
byId("period").onchange = refresh;
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  refresh();
};
addEventListener("hashchange", takeLabToken);
takeLabToken();
watchMap(draw);
watchLab(actions);
refresh();
refreshTraffic();
