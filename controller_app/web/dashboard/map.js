// The map. From the bottom up: learned groups, links, the chosen pair's paths, switches.

import { PATH_COLOURS, byId, figure, groupColour, show, svg } from "./elements.js";
import { layOut } from "./layout.js";

const PARALLEL_GAP = 22;
const view = { zoom: 1, x: 0, y: 0 };
let layout = { of: null, places: null };

export function watchMap(redraw) {
  const map = byId("map");
  map.addEventListener("wheel", (event) => {
    event.preventDefault();
    const box = map.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const zoom = Math.min(20, Math.max(1, view.zoom * Math.exp(-event.deltaY / 500)));
    const grown = zoom / view.zoom;
    const centred = { zoom, x: x - (x - view.x) * grown, y: y - (y - view.y) * grown };
    Object.assign(view, zoom === 1 ? { zoom, x: 0, y: 0 } : centred);
    redraw();
  });
  map.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (!buttons || !(movementX || movementY)) return;
    Object.assign(view, { x: view.x + movementX, y: view.y + movementY });
    redraw();
  });
  addEventListener("resize", redraw);
}

export function drawMap(network, choice, actions) {
  const { switches, risks, pair, whatif } = network;
  const names = new Set(switches.map(({ name }) => name));
  const links = network.links.filter(({ ends }) => ends.every((end) => names.has(end)));
  if (!switches.length) return show("map");
  const place = placer(switches, links);
  const shapes = shapesOf(links, place);
  const along = (ids) => ids.map((id) => shapes.get(id)?.d ?? "").join(" ");
  const edges = new Set(network.hosts.map((host) => host.switch));
  const lost = (whatif?.pairs ?? []).filter(({ delivered }) => !delivered);
  const hit = new Set(worstHit(lost));

  const node = ({ name, connected, domain }) => {
    const marks = { edge: edges.has(name), away: !connected, hit: hit.has(name) };
    marks.chosen = name === choice.source || name === choice.target;
    const classes = ["switch", ...Object.keys(marks).filter((mark) => marks[mark])];
    const onclick = (event) => (event.shiftKey ? actions.fail(name) : actions.pick(name));
    return svg(
      "g",
      { class: classes.join(" "), transform: `translate(${place(name)})`, onclick },
      svg("title", {}, connected ? name : `${name}: ${domain && domain !== network.status.domain ? `in domain ${domain}` : "not connected"}`),
      svg("circle", { r: switches.length > 60 ? 4.5 : 6 }),
      svg("text", { x: 8, y: -6 }, name.length > 18 ? `${name.slice(0, 17)}…` : name),
    );
  };
  show(
    "map",
    risks.map((risk, at) => svg("path", { class: "group", stroke: groupColour(at), d: along(risk.links) })),
    links.flatMap((link) => [
      svg("path", { class: `link ${stateOf(link)}`, "stroke-width": widthOf(link), d: along([link.id]) }),
      svg("path", { class: "handle", d: along([link.id]), onclick: () => actions.fail(link.id) },
        svg("title", {}, describe(link))),
    ]),
    (pair?.paths ?? []).map((path, at) =>
      svg("path", { class: `route ${path.role}`, stroke: PATH_COLOURS[at], d: along(path.links) })),
    (whatif?.failed_links ?? []).filter((id) => shapes.has(id)).map((id) =>
      svg("text", { class: "cross", ...shapes.get(id).middle }, "✕")),
    switches.map(node),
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

function placer(switches, links) {
  const { width, height } = byId("map").getBoundingClientRect();
  const shape = [switches.map((s) => [s.name, s.position]), links.map((k) => k.ends), width, height];
  if (layout.of !== JSON.stringify(shape)) {
    layout = { of: JSON.stringify(shape), places: layOut(switches, links, width, height) };
  }
  return (name) => {
    const [x, y] = layout.places.get(name);
    return [x * view.zoom + view.x, y * view.zoom + view.y];
  };
}

// Parallel links bow out to either side.
function shapesOf(links, place) {
  const bundles = Map.groupBy(links, ({ ends }) => JSON.stringify(ends));
  return new Map([...bundles.values()].flatMap((bundle) =>
    bundle.map(({ id, ends }, at) => {
      const [[x1, y1], [x2, y2]] = ends.map(place);
      const bow = ((at - (bundle.length - 1) / 2) * PARALLEL_GAP) / Math.hypot(x2 - x1, y2 - y1);
      const off = (times) => ({
        x: (x1 + x2) / 2 + times * bow * (y1 - y2),
        y: (y1 + y2) / 2 + times * bow * (x2 - x1),
      });
      return [id, { d: `M${x1},${y1} Q${off(2).x},${off(2).y} ${x2},${y2}`, middle: off(1) }];
    })));
}

const stateOf = ({ state, stable }) => (state === "up" && !stable ? "shaky" : state);

// By the logarithm, so that a trickle shows and a flood still fits.
function widthOf({ directions }) {
  const mbps = Math.max(...directions.map((way) => way.load_mbps ?? 0));
  return (1.5 + Math.min(7, 2 * Math.log10(Math.max(1, 20 * mbps)))).toFixed(1);
}

function describe({ id, state, cause, capacity_mbps: capacity, directions }) {
  const ways = directions.filter((way) => way.delay_ms !== null && way.loss !== null).map((way) =>
    `from ${way.source}: ${figure(way.load_mbps)} of ${capacity ? figure(capacity) : "?"} Mbit/s, ` +
    `${figure(way.delay_ms)} ms, ${figure(100 * way.loss)}% lost`);
  return [`${id}: ${state}${cause ? ` (${cause})` : ""}`, ...ways].join("\n");
}
