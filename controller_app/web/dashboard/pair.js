// The chosen pair: its paths, whether they protect it, and the ways that its packets take.

import { choose } from "./actions.js";
import { PATH_COLOURS, byId, faint, html, show, showSelect, swatch } from "./elements.js";
import { duration, figure, recent, unknown, way } from "./words.js";

const CARRIERS = { working: "a working path", backup: "the backup", "safety-net": "the safety net" };

export function drawPair(scene) {
  const { switches, choice: { source, target } } = scene;
  const names = { "": switches.map(({ name }) => name) };
  showSelect("source", names, source, (name) => choose(name, byId("target").value));
  showSelect("target", names, target, (name) => choose(byId("source").value, name));
  show("pair", pairText(scene));
  show("ways", waysText(scene));
}

function pairText(scene) {
  const { choice: { source, target }, pair, paths, live, heard, phase, switches, domain } = scene;
  if (!source || !target || source === target) return faint("Choose two switches, here or on the map.");
  const domains = [source, target].map((end) => switches.find(({ name }) => name === end)?.domain);
  if (domain && domains.every(Boolean) && domains.some((each) => each !== domain)) {
    return faint(domains[0] === domains[1] ? `Domain ${domains[0]}'s controller has their paths.`
      : `From domain ${domains[0]} to domain ${domains[1]}. No one controller knows the whole way. The map shows it under traffic.`);
  }
  if (!live) {
    const when = phase === "starting" ? "It remembers these paths:" : `Its last known paths, at ${recent(heard?.at)}:`;
    return [faint(unknown(scene), paths.length > 0 && ` ${when}`), pathList(scene, false)];
  }
  if (!pair) return faint("Asking the controller.");
  if (pair.error) return faint(`The controller has ${pair.error}`);
  const [found] = pair.found.pairs;
  if (found?.reachable && !paths.length) return faint("It uses the safety net, and gets paths when it carries traffic.");
  if (!paths.length) return faint("Paths run between two connected switches with host ports.");
  const doubt = doubtOf(scene);
  if (doubt) return [faint(doubt), pathList(scene, false)];
  const { downtime_min_per_year: minutes } = found;
  return [
    html("p", { class: found.protected ? "" : "bad" }, verdict(found)),
    pathList(scene, true),
    minutes !== null && faint(`Expect ${duration(60 * minutes)} down a year.`),
  ];
}

const linksOn = (path, links) => links.filter(({ id }) => path.links.includes(id));

// The controller judges by the links that it knows to be down. That may not be all.
function doubtOf({ paths, links }) {
  const on = paths.filter(({ up }) => up).flatMap((path) => linksOn(path, links));
  const [unseen, unnoticed] = ["unknown", "down"].map((wanted) => on.find(({ state }) => state === wanted));
  if (unnoticed) return `Unknown: the controller has yet to notice that ${unnoticed.id} is down.`;
  return unseen && `Unknown: the controller cannot see ${unseen.id}.`;
}

function pathList({ paths, links }, isCurrent) {
  const share = (path) => {
    const isDown = linksOn(path, links).some(({ state }) => state === "down") || (isCurrent && !path.up);
    return isDown ? html("b", { class: "bad" }, " down") : isCurrent && html("b", {}, ` ${Math.round(100 * path.weight)}%`);
  };
  return html("ul", { class: "rows" }, paths.map((path, at) => html("li", {},
    html("span", { class: "whole" }, swatch(PATH_COLOURS[at]), path.role, share(path), html("span", { class: "faint" }, ` ${figure(path.latency_ms)} ms`)),
    linksOn(path, links).some(({ state }) => state === "drained") && html("span", { class: "faint" }, ", drained"),
    " ", html("span", { class: "way" }, way(path.switches)))));
}

export function verdict({ reachable, shared }) {
  if (!reachable) return "Unreachable: every path is down.";
  if (!shared.length) return "Protected: no one link or known risk cuts all paths.";
  const kinds = { link: "link", declared: "risk", hidden: "learned", switch: "switch" };
  const risks = shared.map(({ kind, name, unavoidable }) =>
    `${kinds[kind]} ${name}${unavoidable ? " (no way around)" : ""}`);
  return `All paths share ${risks.join(" and ")}.`;
}

function waysText({ ways, hasTraffic }) {
  const told = ({ delivered, by, crankbacks, dropped }) => {
    const turns = [...new Set(crankbacks.map((turn) => turn.switch))].join(", ");
    if (!delivered) return `dropped at ${dropped.switch}: ${dropped.reason}`;
    return `${turns && `turned back at ${turns}, then `}on ${CARRIERS[by]}`;
  };
  return [...Map.groupBy(ways ?? [], told)].map(([text, same], at) => {
    const percent = Math.round(100 * same.reduce((sum, each) => sum + each.share, 0));
    const all = same.length > 1 && text === `on ${CARRIERS.working}` ? `on ${same.length} working paths` : text;
    return html("p", { class: same[0].delivered ? "" : "bad" },
      !at && (hasTraffic ? "Traffic: " : "No traffic now. It would be "), html("b", {}, `${percent}% `), all);
  });
}
