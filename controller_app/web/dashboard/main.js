// Asks the API every two seconds, and draws what it says. It changes nothing.

import { byId } from "./elements.js";
import { drawMap, watchMap } from "./map.js";
import { drawPanels } from "./panels.js";
import { drawTimeline, timelineQuery } from "./timeline.js";

const EVERY_MS = 2000;
const PATIENCE_MS = 10000;
// The history's chart is fetched only this often, or when a link or the chart changes.
const HISTORY_EVERY_MS = 10000;

const choice = { source: "", target: "", failed: [] };
let network = null;
let heardAt = null;
let history = { of: null, at: 0, found: null };
let [timer, turn] = [null, 0];

const actions = {
  choose(source, target) {
    Object.assign(choice, { source, target });
    refresh();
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
};

// Undefined for a name that the network no longer has.
async function get(route, query = []) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const answer = await response.json();
  if (response.ok || response.status === 404) return response.ok ? answer : undefined;
  throw Object.assign(new Error(answer.error), { status: response.status });
}

async function load() {
  const { source, target, failed } = choice;
  const list = async (name, query) => (await get(name, query))[name];
  const asked = {
    status: get("status"),
    switches: list("switches"),
    links: list("links"),
    hosts: list("hosts"),
    risks: list("risks"),
    events: list("events", { limit: 50 }),
    reservations: get("reservations", { limit: 50 }),
    unprotected: get("paths", { protected: false, limit: 50 }),
    pair: source && target ? get("paths", { source, target }).then((found) => found?.pairs[0] ?? null) : undefined,
    whatif: failed.length ? get("whatif", [...failed.map((name) => ["fail", name]), ["limit", 300]]) : undefined,
  };
  const answers = await Promise.all(Object.values(asked));
  const found = Object.fromEntries(Object.keys(asked).map((name, at) => [name, answers[at]]));
  const chart = timelineQuery();
  const of = JSON.stringify([chart, found.links.map(({ id, state, outages }) => [id, state, outages])]);
  if (of !== history.of || Date.now() - history.at > HISTORY_EVERY_MS) {
    history = { of, at: Date.now(), found: await get("timeline", chart) };
  }
  return { ...found, history: history.found };
}

async function refresh() {
  clearTimeout(timer);
  const own = ++turn;
  const found = await load().catch((error) => error);
  if (own !== turn) return; // a later choice is being asked about
  timer = setTimeout(refresh, EVERY_MS);
  const failed = found instanceof Error;
  document.body.classList.toggle("stale", failed);
  byId("login").hidden = found.status !== 401;
  byId("gone").hidden = !failed || found.status === 401;
  if (failed) {
    const since = heardAt ? ` This is how things stood at ${heardAt.toLocaleTimeString()}.` : "";
    const gone = `The controller does not answer. The switches go on forwarding without it.${since}`;
    byId("gone").textContent = found.status ? `The controller refuses: ${found.message}` : gone;
    return;
  }
  [network, heardAt] = [found, new Date()];
  if (!network.whatif) choice.failed = [];
  drawPanels(network, choice, actions);
  drawMap(network, choice, actions);
  drawTimeline(network);
}

for (const end of ["source", "target"]) {
  byId(end).onchange = () => actions.choose(byId("source").value, byId("target").value);
}
byId("fail").onchange = ({ target }) => {
  if (target.value) actions.fail(target.value);
  target.value = "";
};
byId("period").onchange = refresh;
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  refresh();
};
watchMap(() => network && drawMap(network, choice, actions));
refresh();
