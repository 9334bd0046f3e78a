// Asking the controller, and the lab if the page comes from one.

import { timelineQuery } from "./timeline.js";

const PATIENCE_MS = 10000;
// The history's chart is fetched only this often, or when a link or the chart changes.
const HISTORY_EVERY_MS = 10000;

let history = { of: null, at: 0, found: null };

// The token leaves the address bar, which an audience can see.
export function takeLabToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("lab");
  if (!token) return;
  sessionStorage.setItem("lab", token);
  window.history.replaceState(null, "", location.pathname);
}

export const mayControl = () => sessionStorage.getItem("lab") !== null;

// Undefined for what is not there, such as a name that the network no longer has.
async function ask(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  const answer = await response.json();
  if (response.ok || response.status === 404) return response.ok ? answer : undefined;
  throw Object.assign(new Error(answer.error), { status: response.status });
}

export function get(route, query = []) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  return ask(`api/v1/${route}?${new URLSearchParams(query)}`, { headers });
}

export const getOfLab = (what) => ask(`lab/${what}`);

export function command(words) {
  const headers = { "Content-Type": "application/json", "X-Lab-Token": sessionStorage.getItem("lab") };
  return ask("lab/commands", { method: "POST", headers, body: JSON.stringify(words) });
}

export async function getNetwork({ source, target, failed }) {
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
