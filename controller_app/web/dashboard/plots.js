// The chosen pair's last minutes: its loss, its delay and its paths' shares, with failures marked.

import { PATH_COLOURS, byId, figure, show, svg } from "./elements.js";
import { streamOf } from "./traffic.js";

const SHOWN_MS = 120000;
const [HEIGHT, TITLE] = [34, 20];
const DASHES = ["", "7 3", "2 3", "9 3 2 3", "4 4"];
const NET = "the safety net";

let [samples, failures, down] = [[], [], null];

export function forgetPlots() {
  [samples, failures, down] = [[], [], null];
}

export function notePlots({ links, lab, ways, pair }, choice) {
  const at = Date.now();
  const now = new Set(links.filter(({ state }) => state === "down").map(({ id }) => id));
  if (down && [...now].some((id) => !down.has(id))) failures.push(at);
  down = now;
  const readings = (way) => way.links.map((id, hop) =>
    links.find((link) => link.id === id)?.directions.find(({ source }) => source === way.switches[hop]));
  const arriving = (ways ?? []).filter(({ delivered }) => delivered);
  const total = (of) => arriving.reduce((sum, way) => sum + way.share * of(readings(way)), 0);
  const kept = total((hops) => hops.reduce((left, hop) => left * (1 - (hop?.loss ?? 0)), 1));
  const delay = total((hops) => hops.reduce((sum, hop) => sum + (hop?.delay_ms ?? NaN), 0)) / total(() => 1);
  const shares = new Map();
  for (const way of arriving) {
    const name = nameOf(way, pair?.paths ?? []);
    shares.set(name, (shares.get(name) ?? 0) + way.share);
  }
  const loss = streamOf(lab, choice)?.loss ?? (ways ? Math.max(0, 1 - kept) : NaN);
  samples.push({ at, loss: 100 * loss, delay, shares: ways && shares });
  samples = samples.filter((sample) => at - sample.at < SHOWN_MS);
  failures = failures.filter((time) => at - time < SHOWN_MS);
}

// A way that was turned back counts for the path on which it ends.
function nameOf(way, paths) {
  if (way.by === "safety-net") return NET;
  const endsOn = ({ links }) => links.every((id, at) => way.links.at(at - links.length) === id);
  return JSON.stringify((paths.find(endsOn) ?? way).links);
}

export function drawPlots({ pair }) {
  if (!samples.length) return show("plots");
  const [width, last] = [byId("plots").clientWidth, samples.at(-1)];
  const shownMs = Math.max(SHOWN_MS / 4, last.at - samples[0].at);
  const x = (time) => (width * (1 - (last.at - time) / shownMs)).toFixed(1);

  function line(value, most, look) {
    const values = samples.map(value);
    const steps = values.map((each, at) => Number.isFinite(each)
      ? `${Number.isFinite(values[at - 1]) ? "L" : "M"}${x(samples[at].at)},${(TITLE + HEIGHT * (1 - each / most)).toFixed(1)}`
      : "");
    return svg("path", { class: "line", d: steps.join(""), ...look });
  }
  const plot = (title, note, ...lines) => svg(
    "svg",
    { width, height: TITLE + HEIGHT + 3, role: "img", "aria-label": title },
    svg("rect", { y: TITLE, width, height: HEIGHT }),
    svg("text", { y: TITLE - 5 }, title),
    svg("text", { class: "note", x: width, y: TITLE - 5 }, note),
    failures.map((time) => svg("path", { class: "failure", d: `M${x(time)},${TITLE} v${HEIGHT} m0,${-HEIGHT} l-4,0 l4,7 l4,-7 z` })),
    lines.flat(),
  );
  function figures(name, key, unit, least) {
    const most = Math.max(least, ...samples.map((sample) => sample[key] || 0));
    const now = Number.isFinite(last[key]) ? `${figure(Math.round(10 * last[key]) / 10)}${unit}` : "unknown";
    return plot(`${name}: ${now}`, `0 to ${figure(most)}${unit}`, line((sample) => sample[key], most, { stroke: "currentColor" }));
  }
  const planned = (pair?.paths ?? []).map(({ links }) => JSON.stringify(links));
  const shares = [...new Set(samples.flatMap((sample) => [...(sample.shares?.keys() ?? [])]))].map((name) => {
    const at = planned.indexOf(name);
    const look = { stroke: PATH_COLOURS[at] ?? "currentColor", "stroke-dasharray": DASHES[at] ?? "1 3" };
    return line((sample) => (sample.shares ? sample.shares.get(name) ?? 0 : NaN), 1, look);
  });
  show("plots", figures("Loss", "loss", "%", 10), figures("Delay", "delay", " ms", 1),
    plot("Paths' shares", `▼ a failure; last ${Math.round(shownMs / 1000)} s`, shares));
}
