// The map, in layers.

import { chooseDomain, pick, strike } from "./actions.js";
import { PATH_COLOURS, byId, groupColour, show, showFor, svg } from "./elements.js";
import { geometryOf } from "./geometry.js";
import { counted, figure } from "./words.js";

const LANE = 6;
const DOMAIN_COLOURS = ["#1971c2", "#2f9e44", "#b8860b", "#9c36b5", "#0c8599", "#868e96"];

export function drawMap(scene) {
  const { switches, risks, paths, lab, view } = scene;
  const names = new Set(switches.map(({ name }) => name));
  const links = scene.links.filter(({ ends }) => ends.every((end) => names.has(end)));
  const hosts = Map.groupBy(scene.hosts, (host) => host.switch);
  for (const id of ["legend", "zoom"]) byId(id).hidden = !switches.length;
  const drawn = geometryOf(switches, links, hosts, byId("map").getBoundingClientRect(), view.zoom);
  const { place, shapes, labels } = drawn;
  const along = (ids) => ids.map((id) => shapes.get(id)?.lane(0).d ?? "").join(" ");
  const outline = (ids, colour, kind) =>
    [svg("path", { class: kind, stroke: colour, d: along(ids) }), svg("path", { class: "inside", d: along(ids) })];
  const told = lab?.conduit.length > 0 && !risks.length && outline(lab.conduit, "currentColor", "conduit");
  const mark = (kind, [x, y], text) =>
    svg("g", { class: kind, transform: `translate(${x} ${y})` }, kind !== "cut" && svg("circle", { r: 12 }), svg("text", {}, text));
  const onLink = (kind, text) => (id) => shapes.has(id) && mark(kind, Object.values(shapes.get(id).lane(0).middle), text);

  byId("map").classList.toggle("zoomed", view.zoom > 1);
  byId("panned").setAttribute("transform", `translate(${view.x} ${view.y})`);
  show("domains", drawn.domains.map((domain, at) => drawDomain(domain, at, scene, drawn, along)));
  show("groups", told, risks.map((risk, at) => outline(risk.links, groupColour(at), "group")));
  showFor("links", [drawn, scene.links], () => links.map((link) =>
    svg("path", { class: `link ${stateOf(link)}`, "stroke-width": widthOf(link), d: along([link.id]) })));
  show("routes", paths.map((path, at) =>
    svg("path", { class: `route ${path.role}`, stroke: PATH_COLOURS[at], d: along(path.links) })));
  show("flows", scene.flows.filter(({ link }) => shapes.has(link)).map((flow) => drawFlow(flow, shapes.get(flow.link))));
  showFor("handles", [drawn, scene.links], () => links.map((link) => svg("path",
    { class: "handle", "data-link": link.id, d: along([link.id]), onclick: () => strike(link.id) }, svg("title", {}, describe(link)))));
  const hit = new Set(worstHit((scene.whatif?.found?.pairs ?? []).filter(({ delivered }) => !delivered)));
  showFor("switches", [drawn, scene.heard, scene.choice, scene.live], () =>
    switches.map((each) => drawSwitch(each, hosts.get(each.name), hit.has(each.name), scene, drawn)));
  show("marks",
    links.filter(({ state }) => state === "down").map(({ id }) => id).map(onLink("cut", "✕")),
    scene.supposed.map(onLink("supposed", "?")),
    scene.turns.filter((name) => names.has(name)).map((name) => mark("turn", place(name), "↩︎")));
  const unnamed = [...labels.values()].filter((label) => !label).length;
  show("unnamed", unnamed > 0 && `Zoom in for ${counted(unnamed, "more name")}`);
}

function drawSwitch({ name, connected, domain }, hosts, hit, { choice, heard }, { place, labels, hostsAt, size, crowded }) {
  const marks = { edge: hosts, away: connected === false, hit, chosen: name === choice.source || name === choice.target };
  const classes = ["switch", ...Object.keys(marks).filter((mark) => marks[mark])];
  const [[x, y], label] = [place(name), labels.get(name)];
  const away = domain && domain !== heard?.status.domain ? `in domain ${domain}` : "not connected";
  const host = ([hostX, hostY], at) => {
    const { name: own, mac, vlan, addresses } = hosts[at];
    return svg("path", { class: "host", d: `M${x},${y} L${hostX},${hostY} m-5,-5 h10 v10 h-10 z` },
      svg("title", {}, own ?? [mac, ...addresses, ...(vlan ? [`in VLAN ${vlan}`] : [])].join(" ")));
  };
  return svg(
    "g",
    { class: classes.join(" "), onclick: (event) => (event.shiftKey ? strike(name) : pick(name)) },
    svg("title", {}, marks.away ? `${name}: ${away}` : name),
    hostsAt.get(name).map(host),
    label?.leader && svg("path", { class: "leader", d: `M${x},${y} L${label.leader}` }),
    svg("circle", { cx: x, cy: y, r: crowded ? 5 : 7 }),
    label && svg("text", { x: label.x, y: label.y, "font-size": size }, label.text),
  );
}

// A band under its switches and their links. In a lab, a click on it chooses the domain.
function drawDomain({ name, switches, label }, at, { links, domain, domains }, { place, size }, along) {
  const inner = links.filter(({ ends }) => ends.every((end) => switches.includes(end))).map(({ id }) => id);
  const own = domains.find((each) => each.name === name);
  const classes = ["domain", name === domain && "chosen", own?.running === false && "dead"].filter(Boolean);
  const colour = DOMAIN_COLOURS[at % DOMAIN_COLOURS.length];
  return svg("g", { class: classes.join(" "), ...(own && { onclick: () => chooseDomain(name) }) },
    svg("title", {}, `domain ${name}${own?.running === false ? ": its controller is dead" : ""}`),
    svg("path", { stroke: colour, d: along(inner) + switches.map((each) => `M${place(each)}h0`).join("") }),
    label && svg("text", { x: label.x, y: label.y, "font-size": size, fill: colour }, label.text,
      own?.running === false && svg("tspan", { x: label.x, dy: "1.2em", "font-size": 14 }, "controller dead")));
}

// Traffic keeps to the right, so that what is sent back shows beside what came.
function drawFlow({ source, share, kind }, { ends, lane }) {
  const { d, middle: { x, y }, degrees } = lane(LANE, source !== ends[0]);
  const tenths = Math.ceil(10 * share - 0.4);
  return svg(
    "g",
    { class: `flow ${kind}` },
    kind !== "still" && svg("path", { d, "stroke-width": 3 + 0.4 * tenths }),
    svg("path", { class: "arrow", d: "M-8,-8 L9,0 L-8,8 z", transform: `translate(${x} ${y}) rotate(${degrees})` }),
  );
}

// Of each pair that is cut off, the end that loses more of its peers.
function worstHit(pairs) {
  const losses = new Map();
  for (const end of pairs.flatMap(({ source, target }) => [source, target])) {
    losses.set(end, (losses.get(end) ?? 0) + 1);
  }
  return pairs.flatMap(({ source, target }) =>
    [source, target].filter((end) => losses.get(end) >= Math.max(losses.get(source), losses.get(target))));
}

const stateOf = ({ state, stable }) => (state === "up" && !stable ? "shaky" : state);

// By the logarithm, so that a trickle shows and a flood still fits.
function widthOf({ directions }) {
  const mbps = Math.max(0, ...directions.map((way) => way.load_mbps ?? 0));
  return (2 + Math.min(7, 2 * Math.log10(Math.max(1, 20 * mbps)))).toFixed(1);
}

function describe({ id, state, cause, capacity_mbps: capacity, directions }) {
  const ways = directions.filter((way) => way.delay_ms !== null && way.loss !== null).map((way) =>
    `from ${way.source}: ${figure(way.load_mbps)} of ${capacity ? figure(capacity) : "?"} Mbit/s, ` +
    `${figure(way.delay_ms)} ms, ${figure(100 * way.loss)}% lost`);
  return [`${id}: ${state}${cause ? ` (${cause})` : ""}`, ...ways].join("\n");
}
