// The chosen pair's last minutes: its loss, its delay and its paths' shares, with failures marked.

import { PATH_COLOURS, byId, show, svg } from "./elements.js";
import { KEPT_MS } from "./samples.js";
import { figure } from "./words.js";

const [HEIGHT, TITLE] = [30, 20];
const DASHES = ["", "7 3", "2 3", "9 3 2 3", "4 4"];
// No line joins two samples that are further apart, as when the page was out of sight.
const GAP_MS = 5000;

export function drawPlots({ samples, paths, ways, stream, hasTraffic }) {
  if (!samples.some(({ loss, shares }) => shares || Number.isFinite(loss))) return show("plots");
  const [width, last] = [byId("plots").clientWidth, samples.at(-1)];
  const shownMs = Math.max(KEPT_MS / 4, last.at - samples[0].at);
  const x = (time) => (width * (1 - (last.at - time) / shownMs)).toFixed(1);
  const failures = samples.filter(({ failure }) => failure);

  function line(value, most, look) {
    const values = samples.map(value);
    const joins = (at) => Number.isFinite(values[at - 1]) && samples[at].at - samples[at - 1].at < GAP_MS;
    const steps = values.map((each, at) => Number.isFinite(each)
      ? `${joins(at) ? "L" : "M"}${x(samples[at].at)},${(TITLE + HEIGHT * (1 - each / most)).toFixed(1)}`
      : "");
    return svg("path", { class: "line", d: steps.join(""), ...look });
  }
  const plot = (title, note, ...lines) => svg(
    "svg",
    { width, height: TITLE + HEIGHT + 3, role: "img", "aria-label": title },
    svg("rect", { y: TITLE, width, height: HEIGHT }),
    svg("text", { y: TITLE - 5 }, title),
    svg("text", { class: "note", x: width, y: TITLE - 5 }, note),
    failures.map(({ at }) => svg("path", { class: "failure", d: `M${x(at)},${TITLE} v${HEIGHT} m0,${-HEIGHT} l-4,0 l4,7 l4,-7 z` })),
    lines,
  );
  function figures(name, key, unit, least, instead) {
    const most = Math.max(least, ...samples.map((sample) => sample[key] || 0));
    const now = instead || (Number.isFinite(last[key]) ? `${figure(Math.round(10 * last[key]) / 10)}${unit}` : "unknown");
    return plot(`${name}: ${now}`, `0 to ${figure(most)}${unit}`, line((sample) => sample[key], most, { stroke: "currentColor" }));
  }
  const planned = paths.map(({ links }) => JSON.stringify(links));
  const shares = [...new Set(samples.flatMap((sample) => [...(sample.shares?.keys() ?? [])]))].map((name) => {
    const at = planned.indexOf(name);
    const look = { stroke: PATH_COLOURS[at] ?? "currentColor", "stroke-dasharray": DASHES[at] ?? "1 3" };
    return line((sample) => (sample.shares ? sample.shares.get(name) ?? 0 : NaN), 1, look);
  });
  return show("plots",
    figures(hasTraffic && !stream ? "Loss on its links" : "Loss", "loss", "%", 10, !hasTraffic && (ways ? "no traffic" : "unknown")),
    samples.some((sample) => sample.shares) && [
      figures("Delay", "delay", " ms", 1, !ways && "unknown"),
      plot("Paths' shares", `▼ a failure; last ${Math.round(shownMs / 1000)} s`, shares),
    ]);
}
