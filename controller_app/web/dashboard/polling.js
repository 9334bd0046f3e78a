// Two loops that keep the state fresh: a slow one for the controller's picture, and a quick one
// for the lab and for where the traffic is.

import { pictureOf } from "./memory.js";
import { get, getOfLab, inquire } from "./requests.js";
import { withSample } from "./samples.js";
import { BRIEF_WAIT_MS, domainOf, isRunning, sceneOf } from "./scene.js";
import { NOTHING_HEARD, NO_CHOICE, same, state, update } from "./state.js";

const [NETWORK_MS, TRACE_MS, LAB_MS] = [2000, 1000, 400];
// The history's chart is fetched only this often, or when a link or the chart changes.
const HISTORY_EVERY_MS = 10000;

// Runs `load` again and again while the page is seen, and at once when it is called.
function repeated(load, take, pauseMs) {
  let [timer, turn] = [null, 0];
  return async function again() {
    clearTimeout(timer);
    const own = ++turn;
    const found = document.hidden ? null : await load().catch((error) => ({ error }));
    if (own !== turn) return; // a later question is being asked
    timer = setTimeout(again, pauseMs());
    if (found) take(found);
  };
}

export const refreshNetwork = repeated(getNetwork, takeNetwork, () => NETWORK_MS);
export const refreshTraffic = repeated(getTraffic, takeTraffic, () => (state.lab ? LAB_MS : TRACE_MS));

// Out of sight the page asks nothing, so it knows nothing of now. When it is back, it first finds
// out whether a lab is at this address.
export async function refreshAll() {
  if (document.hidden) update({ answering: false, trace: null });
  await refreshTraffic();
  refreshNetwork();
}

async function getNetwork() {
  const [domain, { source, target, failed }] = [domainOf(state), state.choice];
  const list = async (name, query) => (await get(domain, name, query))[name];
  const questions = {
    status: get(domain, "status"),
    switches: list("switches"),
    links: list("links"),
    hosts: list("hosts"),
    risks: list("risks"),
    events: list("events", { limit: 50 }),
    reservations: get(domain, "reservations", { limit: 50 }),
    unprotected: get(domain, "paths", { protected: false, limit: 50 }),
    pair: source && target && inquire([source, target], get(domain, "paths", { source, target })),
    whatif: failed.length && inquire(failed, get(domain, "whatif", [...failed.map((name) => ["fail", name]), ["limit", 300]])),
  };
  const others = (state.built?.domains ?? []).filter((other) => other !== domain && isRunning(state, other))
    .map((other) => get(other, "links").then(({ links }) => [[other, links]], () => []));
  const answers = await Promise.all(Object.values(questions));
  const found = Object.fromEntries(Object.keys(questions).map((name, at) => [name, answers[at]]));
  found.history = await getHistory(domain, found.links);
  return { domain, found, linksOf: Object.fromEntries([[domain, found.links], ...(await Promise.all(others)).flat()]) };
}

// Asks for no more than can be told apart on the screen.
async function getHistory(domain, links) {
  const chart = { columns: Math.max(100, Math.round(innerWidth / 4)), ...(state.period !== "Infinity" && { seconds: state.period }) };
  const asked = [chart, links.map(({ id, state: now, outages }) => [id, now, outages])];
  const last = state.heard[domain]?.history;
  if (last && same(last.asked, asked) && Date.now() - last.at < HISTORY_EVERY_MS) return last;
  return { asked, at: Date.now(), period: state.period, ...(await get(domain, "timeline", chart)) };
}

function takeNetwork({ error, domain, found, linksOf }) {
  if (error) return update({ answering: false, trouble: error });
  if (domain !== domainOf(state)) return refreshNetwork();
  const { converged, role, starting } = found.status;
  const waits = !converged && role === "leader";
  if (waits && state.waitingSince === null) setTimeout(refreshNetwork, BRIEF_WAIT_MS);
  // One that is starting has yet to work its groups out again.
  const risks = starting && !found.risks.length ? state.heard[domain]?.risks ?? [] : found.risks;
  update({
    heard: { ...state.heard, [domain]: { ...found, risks, at: Date.now() } },
    linksOf: { ...state.linksOf, ...linksOf },
    answering: true,
    trouble: null,
    waitingSince: waits ? state.waitingSince ?? Date.now() : null,
  });
}

// A controller that answers is no lab, and none can take its address until it has stopped.
async function getTraffic() {
  const noLab = (error) => (error.status < 500 ? null : Promise.reject(error));
  const lab = state.lab || !state.answering ? await getOfLab("state").catch(noLab) : null;
  const built = lab && (lab.id === state.built?.id ? state.built : await getOfLab("network"));
  const { source, target } = state.choice;
  const traced = source && target && state.answering && built === state.built;
  const trace = traced && (await get(domainOf(state), "trace", { source, target }).catch(() => null));
  return { lab, built, trace: trace ? { asked: [source, target], found: trace.ways } : null };
}

function takeTraffic({ error, lab, built, trace }) {
  if (error) {
    const hasEnded = state.labTrouble && state.labTrouble.name !== "TimeoutError";
    return update({ trace: null, labTrouble: state.lab && (hasEnded ? state.labTrouble : error) });
  }
  const [before, isAnother] = [state.lab, built !== state.built];
  if (isAnother) {
    const choice = before ? NO_CHOICE : state.choice;
    update({ ...NOTHING_HEARD, built, lab, ...(built && pictureOf(built)), choice });
  }
  update({ lab, trace, labTrouble: null });
  if (!isRunning(state, domainOf(state))) update({ answering: false });
  const news = (of) => [of?.running, of?.faults, of?.caption, of?.outcome];
  const hasStream = chooseNewStream(isAnother ? null : before);
  if (isAnother || hasStream || !same(news(before), news(lab))) refreshNetwork();
  update({ samples: withSample(state.samples, sceneOf(state), Date.now()) });
}

// Traffic that starts while no pair is chosen is what there is to see.
function chooseNewStream(before) {
  const [stream] = state.lab?.streams ?? [];
  const isChosen = state.built?.switches.some(({ name }) => name === state.choice.target);
  if (!stream || before?.streams.length || isChosen) return false;
  update({ choice: { ...state.choice, source: stream.source, target: stream.target } });
  return true;
}
