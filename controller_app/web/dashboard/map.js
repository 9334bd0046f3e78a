// The map, in layers, each of which is left alone while it does not change.

import { PATH_COLOURS, byId, figure, groupColour, show, svg } from "./elements.js";
import { placeLabels } from "./labels.js";
import { layOut } from "./layout.js";
import { turnsOf } from "./traffic.js";

const [PARALLEL_GAP, LANE, HOST_GAP, MOST_HOSTS, KEY_STEP] = [26, 6, 21, 4, 60];
// With more switches than this, all is drawn smaller, and hosts only when zoomed in.
const MANY = 60;
const view = { zoom: 1, x: 0, y: 0 };
let layout = { of: null, places: null };
let geometry = { of: null };

export function watchMap(redraw) {
  const map = byId("map");
  let frame = 0;
  const soon = () => {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(redraw);
  };
  function pan(across, down) {
    Object.assign(view, { x: view.x + across, y: view.y + down });
    byId("panned").setAttribute("transform", `translate(${view.x} ${view.y})`);
  }
  function zoomAt(x, y, times) {
    const zoom = Math.min(20, Math.max(1, view.zoom * times));
    const grown = zoom / view.zoom;
    const centred = { zoom, x: x - (x - view.x) * grown, y: y - (y - view.y) * grown };
    Object.assign(view, zoom === 1 ? { zoom, x: 0, y: 0 } : centred);
    soon();
  }
  map.addEventListener("wheel", (event) => {
    event.preventDefault();
    const box = map.getBoundingClientRect();
    zoomAt(event.clientX - box.left, event.clientY - box.top, Math.exp(-event.deltaY / 500));
  });
  // The end of a drag is no click, which in a lab would cut a link.
  let dragged = 0;
  map.addEventListener("pointerdown", () => (dragged = 0));
  map.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (!buttons) return;
    dragged += Math.abs(movementX) + Math.abs(movementY);
    pan(movementX, movementY);
  });
  map.addEventListener("click", (event) => dragged > 5 && event.stopPropagation(), true);
  map.addEventListener("keydown", (event) => {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    const times = { "+": 1.4, "=": 1.4, "-": 1 / 1.4, 0: 0.01 }[event.key];
    if (event.ctrlKey || event.metaKey || !(way || times)) return;
    event.preventDefault();
    if (way) pan(KEY_STEP * way[0], KEY_STEP * way[1]);
    else zoomAt(map.clientWidth / 2, map.clientHeight / 2, times);
  });
  new ResizeObserver(soon).observe(byId("map-card"));
}

export function drawMap(scene, choice, actions) {
  const { switches, risks, pair, whatif, lab } = scene;
  const names = new Set(switches.map(({ name }) => name));
  const links = scene.links.filter(({ ends }) => ends.every((end) => names.has(end)));
  const hosts = Map.groupBy(scene.hosts, (host) => host.switch);
  byId("panned").setAttribute("visibility", switches.length ? "visible" : "hidden");
  if (!switches.length) return;
  const { place, shapes, hostsAt, labels, size } = geometryOf(switches, links, hosts);
  const along = (ids) => ids.map((id) => shapes.get(id)?.lane(0).d ?? "").join(" ");
  const hit = new Set(worstHit((whatif?.pairs ?? []).filter(({ delivered }) => !delivered)));

  function node({ name, connected, domain }) {
    const marks = { edge: hosts.has(name), away: connected === false, hit: hit.has(name) };
    marks.chosen = name === choice.source || name === choice.target;
    const classes = ["switch", ...Object.keys(marks).filter((mark) => marks[mark])];
    const onclick = (event) => (event.shiftKey ? actions.strike(name) : actions.pick(name));
    const [[x, y], label] = [place(name), labels.get(name)];
    const away = domain && domain !== scene.status?.domain ? `in domain ${domain}` : "not connected";
    const host = ([hostX, hostY], at) => {
      const { name: own, mac, vlan, addresses } = hosts.get(name)[at];
      return svg("path", { class: "host", d: `M${x},${y} L${hostX},${hostY} m-5,-5 h10 v10 h-10 z` },
        svg("title", {}, own ?? [mac, ...addresses, ...(vlan ? [`in VLAN ${vlan}`] : [])].join(" ")));
    };
    return svg(
      "g",
      { class: classes.join(" "), onclick },
      svg("title", {}, marks.away ? `${name}: ${away}` : name),
      hostsAt.get(name).map(host),
      svg("circle", { cx: x, cy: y, r: switches.length > MANY ? 4.5 : 7 }),
      label && svg("text", { x: label.x, y: label.y, "font-size": size }, shortened(name)),
    );
  }
  const outline = (ids, colour, kind) =>
    [svg("path", { class: kind, stroke: colour, d: along(ids) }), svg("path", { class: "inside", d: along(ids) })];
  const told = lab?.conduit.length > 0 && !risks.length ? outline(lab.conduit, "currentColor", "conduit") : [];
  const down = links.filter(({ state }) => state === "down").map(({ id }) => id);
  const cross = (kind) => (id) => shapes.has(id) && svg("text", { class: kind, ...shapes.get(id).lane(0).middle }, "✕");

  byId("panned").setAttribute("transform", `translate(${view.x} ${view.y})`);
  show("groups", told, risks.flatMap((risk, at) => outline(risk.links, groupColour(at), "group")));
  show("links", links.map((link) =>
    svg("path", { class: `link ${stateOf(link)}`, "stroke-width": widthOf(link), d: along([link.id]) })));
  show("routes", (pair?.paths ?? []).map((path, at) =>
    svg("path", { class: `route ${path.role}`, stroke: PATH_COLOURS[at], d: along(path.links) })));
  show("flows", scene.flows.filter(({ link }) => shapes.has(link)).map((flow) => drawFlow(flow, shapes.get(flow.link))));
  show("handles", links.map(({ id }) =>
    svg("path", { class: "handle", "data-link": id, d: along([id]), onclick: () => actions.strike(id) })));
  byId("handles").onpointerover = ({ target }) =>
    target.replaceChildren(svg("title", {}, describe(links.find(({ id }) => id === target.dataset.link))));
  show("switches", switches.map(node));
  show("marks", down.map(cross("cut")), (whatif?.failed_links ?? []).filter((id) => !down.includes(id)).map(cross("cross")),
    [...new Set(turnsOf(scene))].filter((name) => names.has(name)).map((name) =>
      svg("g", { class: "turn", transform: `translate(${place(name)})` }, svg("circle", { r: 12 }), svg("text", {}, "↩︎"))));
}

// Traffic keeps to the right, so that what is sent back shows beside what came.
function drawFlow({ source, share }, { ends, lane }) {
  const { d, middle: { x, y }, degrees } = lane(LANE, source !== ends[0]);
  const tenths = Math.ceil(10 * share - 0.4);
  return svg(
    "g",
    { class: share ? "flow" : "flow past" },
    svg("path", { d, "stroke-width": 3 + 0.4 * tenths }),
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

function geometryOf(switches, links, hosts) {
  const { width, height } = byId("map").getBoundingClientRect();
  const counts = switches.map(({ name, position }) => [name, position, hosts.get(name)?.length]);
  const shape = JSON.stringify([counts, links.map(({ id, ends }) => [id, ends]), width, height]);
  if (layout.of !== shape) layout = { of: shape, places: layOut(switches, links, hosts, width, height) };
  if (geometry.of === shape + view.zoom) return geometry;

  const place = (name) => layout.places.get(name).map((at) => Math.round(at * view.zoom));
  const crowded = switches.length > MANY && view.zoom < 2;
  const lines = links.map(({ ends }) => ends.map(place));
  const hostsAt = new Map(switches.map(({ name }) => {
    const others = links.filter(({ ends }) => ends.includes(name)).map(({ ends }) => place(ends.find((end) => end !== name)));
    return [name, around(place(name), others, crowded ? 0 : Math.min(MOST_HOSTS, hosts.get(name)?.length ?? 0))];
  }));
  const size = crowded ? 12 : switches.length > 12 ? 16 : 20;
  const texts = switches.map(({ name }) => ({ name, text: shortened(name), at: place(name) }));
  const labels = placeLabels(texts, [...texts.map(({ at }) => at), ...[...hostsAt.values()].flat()], lines, size, width * view.zoom);
  geometry = { of: shape + view.zoom, place, shapes: shapesOf(links, place), hostsAt, labels, size };
  return geometry;
}

// Hosts go in the widest gap between a switch's links.
function around([x, y], others, count) {
  const angles = others.map(([thereX, thereY]) => Math.atan2(thereY - y, thereX - x)).sort((a, b) => a - b);
  const gaps = angles.map((angle, at) => [(angles[at + 1] ?? angles[0] + 2 * Math.PI) - angle, angle]);
  const [[gap, from] = [Math.PI, 0]] = gaps.sort(([one], [other]) => other - one);
  return Array.from({ length: count }, (_, at) => {
    const angle = from + gap / 2 + 0.75 * (at - (count - 1) / 2);
    return [Math.round(x + HOST_GAP * Math.cos(angle)), Math.round(y + HOST_GAP * Math.sin(angle))];
  });
}

// Parallel links bow out to either side.
function shapesOf(links, place) {
  const bundles = Map.groupBy(links, ({ ends }) => JSON.stringify(ends.toSorted()));
  return new Map([...bundles.values()].flatMap((bundle) =>
    bundle.map(({ id }, at) => {
      const { ends } = bundle[0];
      function lane(aside, backwards = false) {
        const [[x1, y1], [x2, y2]] = (backwards ? ends.toReversed() : ends).map(place);
        const length = Math.hypot(x2 - x1, y2 - y1) || 1;
        const bow = (backwards ? -1 : 1) * (at - (bundle.length - 1) / 2) * PARALLEL_GAP;
        const off = (x, y, by) => [x + (by * (y1 - y2)) / length, y + (by * (x2 - x1)) / length].map((n) => +n.toFixed(1));
        const centre = [(x1 + x2) / 2, (y1 + y2) / 2];
        const [x, y] = off(...centre, bow + aside);
        const d = `M${off(x1, y1, aside)} Q${off(...centre, 2 * bow + aside)} ${off(x2, y2, aside)}`;
        return { d, middle: { x, y }, degrees: Math.round((Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI) };
      }
      return [id, { ends, lane }];
    })));
}

const shortened = (name) => (name.length > 18 ? `${name.slice(0, 17)}…` : name);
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
