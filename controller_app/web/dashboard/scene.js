// What is to be shown, worked out from the state alone. No panel reads the state itself, so this is
// the one place that decides what is known now, what was last known, and what is not known.

import { same } from "./state.js";
import { trafficOf } from "./traffic.js";

// Most waits are over at once. One is shown only if it is still there this much later.
export const BRIEF_WAIT_MS = 1000;

// In a lab with domains, the one whose controller is shown. Else "".
export const domainOf = ({ built, lab, choice }) =>
  built?.domains.find((name) => name === choice.domain) ?? built?.domains[lab.controller] ?? "";

export const isRunning = ({ built, lab }, domain) => !lab || lab.running[Math.max(0, built.domains.indexOf(domain))];

export function sceneOf(state) {
  const { built, choice, waitingSince } = state;
  const domain = domainOf(state);
  const [heard, phase] = [state.heard[domain], phaseOf(state, domain)];
  const [live, ends] = [phase === "live", [choice.source, choice.target]];
  const answer = (of, asked) => (of && same(of.asked, asked) ? of : null);
  // What a lab last measured says nothing of now.
  const lab = state.labTrouble ? { ...state.lab, traffic: [], streams: [], controls: false, waiting: false } : state.lab;
  const pair = answer(heard?.pair, ends);
  const paths = pair?.found?.pairs[0]?.paths ?? [];
  const whatif = live ? answer(heard.whatif, choice.failed) : null;
  const links = built ? linksInLab(state, domain, live) : heard?.links ?? [];
  const known = {
    phase, live, domain, heard, lab, choice, links, pair, paths, whatif,
    switches: built ? switchesInLab(built, live ? heard.switches : [], domain) : heard?.switches ?? [],
    hosts: (built ?? heard)?.hosts ?? [],
    risks: heard?.risks ?? [],
    domains: (built?.domains ?? []).map((name) => ({ name, running: isRunning(state, name) })),
    running: isRunning(state, domain),
    ways: (live && answer(state.trace, ends)?.found) || null,
    history: heard?.history.period === state.period ? heard.history : null,
    explanation: answer(state.explanation, explained(domain, paths)),
    supposed: (whatif?.found?.failed_links ?? []).filter((id) => links.find((link) => link.id === id)?.state !== "down"),
    waits: live && waitingSince !== null && heard.at - waitingSince >= BRIEF_WAIT_MS ? heard.status.waiting_for : [],
    samples: state.samples.filter(({ of }) => same(of, ends)),
    hasLabToken: Boolean(state.labToken),
    hasToken: Boolean(state.token),
  };
  const { trouble, period, view, picked, refusal } = state;
  return { ...known, ...trafficOf(known), trouble, period, view, picked, refusal };
}

// An explanation holds while the pair has these paths.
export const explained = (domain, paths) => [domain, paths.map(({ switches, links }) => [switches, links])];

// Only in the phase "live" is what the controller last said true of now.
function phaseOf(state, domain) {
  const { lab, labTrouble, trouble, answering } = state;
  if (labTrouble) return labTrouble.name === "TimeoutError" ? "lab-silent" : "ended";
  if (!isRunning(state, domain)) return "dead";
  if (trouble?.status === 401) return "locked";
  if (trouble?.status === 502 && lab) return "starting";
  if (trouble) return trouble.status ? "refused" : "silent";
  if (!(answering && state.heard[domain])) return "asking";
  return state.heard[domain].status.starting ? "starting" : "live";
}

function switchesInLab(built, told, domain) {
  const connected = new Map(told.map((each) => [each.name, each.connected]));
  return built.switches.map((each) => ({ ...each, connected: (each.domain ?? "") === domain ? connected.get(each.name) : undefined }));
}

// A lab knows what it has done to a link, with or without a controller. Only a controller knows of a drain.
function linksInLab(state, domain, live) {
  const faults = new Map(state.lab.faults.map((fault) => [fault.link, fault]));
  const told = Map.groupBy(Object.entries(state.linksOf).flatMap(([whose, links]) => {
    const current = whose === domain ? live : state.answering && isRunning(state, whose);
    return links.map((link) => ({ ...link, current }));
  }), ({ id }) => id);
  return state.built.links.map((built) => {
    const [fault, all] = [faults.get(built.id), told.get(built.id) ?? []];
    const drained = all.find((link) => link.state === "drained");
    const now = all.find((link) => link.current && link.state !== "unknown") ?? all.find((link) => link.current);
    const link = { state: "up", stable: true, directions: [], ...now, ...built, fault };
    if (fault && fault.kind !== "lossy") return { ...link, state: "down", cause: fault.kind, since: 1000 * fault.since };
    return drained ? { ...link, state: "drained", since: drained.since } : { ...link, stable: link.stable && !fault };
  });
}
