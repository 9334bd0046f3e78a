// The text around the map.

import {
  PATH_COLOURS, button, byId, counted, duration, faint, figure, groupColour, html, optionGroups, options,
  show, swatch, table,
} from "./elements.js";

const [LISTED, ON_THE_MAP] = [12, 2];
const CARRIERS = { working: "a working path", backup: "the backup", "safety-net": "the safety net" };
const OUTCOMES = {
  "cut-off": "cut off: the map has no way left",
  stranded: "cut off until the controller replans",
  net: "carried by the safety net",
  detoured: "taken round by local repair",
  moved: "moved by the switches",
  weakened: "hit only on a path that carries no traffic",
};

export function drawPanels(network, choice, actions) {
  drawStatus(network);
  show("pair", ...pairText(network.pair));
  show("whatif", ...whatifText(network.whatif, choice, actions));
  show("risks", riskList(network.risks, actions));
  show("evidence", network.risks.slice(0, ON_THE_MAP).map((risk, at) =>
    html("p", {}, swatch(groupColour(at)), evidence(risk))));
  show("unprotected", ...unprotectedList(network, actions));
  show("reservations", ...reservationList(network.reservations));
  show("events", table(null, network.events.map(({ time, level, text }) => [
    html("span", { class: "faint" }, new Date(time).toLocaleTimeString()),
    html("span", { class: level }, text),
  ])));
}

function drawStatus({ status, switches, unprotected }) {
  const role = status.role === "standby" ? "Standby" : status.converged ? "Converged" : "Updating";
  const trouble = (count, text) => count > 0 && html("b", { class: "bad" }, `, ${text}`);
  show(
    "summary",
    `${role}: ${counted(status.switches, "switch", "switches")}, `,
    `${counted(status.links, "link")}, ${counted(status.hosts, "host")}`,
    status.vlans?.length > 0 && ` in VLAN ${status.vlans.slice(0, 5).join(", ")}${status.vlans.length > 5 ? " and more" : ""}`,
    trouble(status.links_down, `${counted(status.links_down, "link")} down`),
    status.links_drained > 0 && `, ${status.links_drained} drained`,
    trouble(unprotected.total, `${counted(unprotected.total / 2, "pair")} unprotected`),
  );
  show("problems", status.problems.map((text) => html("li", {}, text)));
  show("notes", status.notes.length ? status.notes.map((text) => html("p", {}, text)) : faint("None."));
  byId("empty").hidden = switches.length > 0;
  byId("empty").textContent =
    "No switch has connected yet. Point one at the address in --listen:\n\n" +
    "ovs-vsctl set-controller br0 tcp:CONTROLLER:6653\n\nOr try a network: sudo fatewise lab conduit";
}

export function drawWaiting(waits) {
  byId("waiting").textContent = waits.length ? `Waiting: ${waits.join("; ")}` : "";
}

export function drawChoices(scene, choice) {
  for (const end of ["source", "target"]) {
    show(end, html("option", { value: "" }), options(scene.switches.map(({ name }) => name)));
    if (byId(end).value !== choice[end] && byId(end) !== document.activeElement) byId(end).value = choice[end];
  }
  show("fail", ...optionGroups(scene));
}

export function drawWays({ ways }) {
  const told = ({ delivered, by, crankbacks, dropped }) => {
    const turns = [...new Set(crankbacks.map((turn) => turn.switch))].join(", ");
    if (!delivered) return `dropped at ${dropped.switch}: ${dropped.reason}`;
    return `${turns && `turned back at ${turns}, then `}on ${CARRIERS[by]}`;
  };
  show("ways", [...Map.groupBy(ways ?? [], told)].map(([text, same]) => {
    const percent = Math.round(100 * same.reduce((sum, way) => sum + way.share, 0));
    const all = same.length > 1 && text === `on ${CARRIERS.working}` ? `on ${same.length} working paths` : text;
    return html("p", { class: same[0].delivered ? "" : "bad" }, html("b", {}, `${percent}% `), all);
  }));
}

function evidence({ name, links, times, together_s: seconds, by_chance_s: chance }) {
  const named = links.length > 4 ? `${links.length} links` : new Intl.ListFormat("en-GB").format(links);
  return `${name}: ${named} failed together ${times} times, for ${duration(seconds)} in all, ` +
    `where chance would give ${chance < 0.01 ? "under 0.01 s" : duration(chance)}.`;
}

function pairText(pair) {
  if (pair === undefined) return [faint("Choose two switches, here or on the map.")];
  if (pair?.reachable && !pair.paths.length) return [faint("It uses the safety net, and gets paths when it carries traffic.")];
  if (!pair?.paths.length) return [faint("Paths run between two connected switches with host ports.")];
  const { downtime_min_per_year: minutes } = pair;
  return [
    html("p", { class: pair.protected ? "" : "bad" }, verdict(pair)),
    minutes !== null && html("p", {}, `Expect ${duration(60 * minutes)} down a year.`),
    table(null, pair.paths.map((path, at) => [
      html("span", { class: "whole" }, swatch(PATH_COLOURS[at]), path.role),
      path.up ? `${Math.round(100 * path.weight)}%` : html("span", { class: "bad" }, "down"),
      `${figure(path.latency_ms)}\u00a0ms`,
      path.switches.join(" › "),
    ])),
  ];
}

function verdict({ reachable, shared }) {
  if (!reachable) return "Unreachable: every path is down.";
  if (!shared.length) return "Protected: no one link or known risk cuts all paths.";
  const kinds = { link: "link", declared: "risk", hidden: "learned", switch: "switch" };
  const risks = shared.map(({ kind, name, unavoidable }) =>
    `${kinds[kind]} ${name}${unavoidable ? " (no way around)" : ""}`);
  return `All paths share ${risks.join(" and ")}.`;
}

function whatifText(whatif, choice, actions) {
  if (!whatif) return [faint("Nothing is really cut.")];
  const lost = whatif.pairs.filter(({ delivered }) => !delivered);
  const net = whatif.delivered_by_net;
  const pairs = { ...whatif.counts, net, stranded: whatif.counts.stranded - net };
  const counts = Object.entries(OUTCOMES).filter(([outcome]) => pairs[outcome]);
  return [
    html("p", {}, "Without ", choice.failed.flatMap((name) => [button(`${name} ✕`, () => actions.fail(name)), " "])),
    counts.length
      ? table(null, counts.map(([outcome, text]) => [counted(pairs[outcome], "pair"), text]))
      : faint("No pair is affected."),
    lost.length > 0 && html("p", { class: "bad" }, lost.slice(0, LISTED).flatMap((pair) => [pairButton(pair, actions), " "])),
    whatif.reservations.filter(({ outcome }) => outcome !== "backup").map(({ source, target, mbps }) =>
      html("p", { class: "bad" }, `The ${figure(mbps)} Mbit/s reserved from ${source} to ${target} have no path left.`)),
    whatif.overloaded.map(({ link, load_mbps: load, capacity_mbps: capacity }) =>
      html("p", { class: "bad" }, `${link} gets ${figure(load)} of ${figure(capacity)} Mbit/s, all reserved.`)),
  ];
}

function riskList(risks, actions) {
  if (!risks.length) return faint("None learned yet. It takes two or three joint outages.");
  return table(null, risks.map((risk, at) => [
    html("span", { class: "whole" }, swatch(groupColour(at)), button(risk.name, () => actions.fail(risk.name))),
    risk.switch ? `all links of ${risk.switch}` : risk.links.join(", "),
    `${risk.times}\u00a0times, ${duration(risk.together_s)}; ` +
      `first ${risk.first_seen.slice(0, 10)}, last ${risk.last_seen.slice(0, 10)}`,
  ]));
}

function unprotectedList({ unprotected, status }, actions) {
  const key = ({ source, target }) => JSON.stringify([source, target].sort());
  const pairs = [...Map.groupBy(unprotected.pairs, key).values()].map(([first]) => first).slice(0, LISTED);
  if (!pairs.length) return [faint(status.links ? "None." : "There are no links yet.")];
  const more = unprotected.total / 2 - pairs.length;
  return [
    table(null, pairs.map((pair) => [pairButton(pair, actions), verdict(pair)])),
    more > 0 && faint(`And ${more} more.`),
  ];
}

function reservationList({ reservations, total }) {
  if (!total) return [faint("None. Make one with: fatewise reserve SOURCE TARGET MBPS")];
  return [
    table(["From", "To", "Traffic", "Mbit/s", "Protection", "State"], reservations.map((found) => [
      found.source,
      found.target,
      [found.protocol ?? "all", found.port ?? ""].join(" "),
      figure(found.mbps),
      found.protection,
      found.reason ? html("span", { class: "bad" }, `${found.state}: ${found.reason}`) : found.state,
    ])),
    total > reservations.length && faint(`And ${total - reservations.length} more.`),
  ];
}

const pairButton = ({ source, target }, actions) =>
  button(`${source}–${target}`, () => actions.choose(source, target));
