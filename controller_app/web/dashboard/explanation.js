// Why the chosen pair has its paths. It is asked for only on a click, since it takes a second.

import { explain } from "./actions.js";
import { bad, button, byId, faint, html, showFor, svg, table } from "./elements.js";
import { duration, figure, moment, recent, unknown, way } from "./words.js";

const [LISTED, WIDTH, HEIGHT] = [8, 1000, 12];

export function drawExplanation(scene) {
  const { paths, explanation, live, phase } = scene;
  byId("why-card").hidden = !paths.length;
  showFor("why", [explanation, phase], () => {
    if (!explanation) return live ? button("Explain these paths", explain) : faint(unknown(scene));
    const { at, found, error } = explanation;
    return [
      html("p", {}, live && button("Explain again", explain), ` Asked at ${recent(at)}.`),
      error && bad(error),
      found ? [history, causes, alternatives, costs, measured].map((part) => part(found)) : !error && faint("Working it out."),
    ];
  });
}

const percent = (share) => (share === null ? "unknown" : `${(100 * share).toFixed(4)}%`);
const allPaths = ({ paths, backups }) => [...paths, ...backups];
const chart = (label, ...shapes) =>
  svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": label }, shapes);

function history(found) {
  if (!found.window) return [faint("There is no history yet.")];
  const [start, end] = found.window;
  const x = (time) => (WIDTH * (time - start)) / (end - start);
  const bars = (kind, intervals) => svg("path", {
    class: kind, d: intervals.map(([from, to]) => `M${x(from)},0 h${Math.max(2, x(to) - x(from))} v${HEIGHT} H${x(from)}z`).join(""),
  });
  const row = (name, { down, unknown, availability }) => [
    name, chart(`Up for ${percent(availability)} of the known time`, bars("up", [found.window]), bars("unknown", unknown), bars("down", down)), percent(availability),
  ];
  const rows = allPaths(found).flatMap((path, at) => [
    row(html("b", {}, `${at + 1} ${path.role}: ${way(path.switches)}`), path),
    ...path.links.map((link) => row(link, found.links[link])),
  ]);
  const [from, to] = found.window.map((time) => moment(1000 * time));
  const downS = found.together.down.reduce((sum, [since, until]) => sum + until - since, 0);
  return [
    html("h3", {}, `Availability history, from ${from} to ${to}`),
    table(null, [...rows, row(html("b", {}, "All working paths"), found.together)]),
    html("p", {}, `The MAM, the share of the known time with a working path, is ${percent(found.mam)}. ` +
      `All were down for ${duration(downS)}.`),
  ];
}

function causes({ causes: all, downtime_min_per_year: minutes, without_history: blind }) {
  return [
    html("h3", {}, `What makes up the forecast of ${figure(minutes)} min a year`),
    table(["Cause", "Cuts path no.", "Down, min a year", "Saved without it"], all.slice(0, LISTED).map((cause) => [
      cause.name, cause.paths.join(" "), figure(cause.strikes_min_per_year), figure(cause.downtime_min_per_year),
    ])),
    blind?.believed_min_per_year < minutes && html("p", {},
      `With no history the forecast would be only ${figure(blind.believed_min_per_year)} min a year. ` +
      `Paths chosen with no history would in fact be down for ${figure(blind.downtime_min_per_year)}, by the present forecast.`),
  ];
}

const alternatives = (found) => [
  html("h3", {}, "What each strategy chooses"),
  table(["Strategy", "Working paths", "MAM", "Min a year", "Why not"], found.alternatives.map((other) => [
    other.name, other.paths.map((path) => html("div", {}, way(path))), percent(other.mam),
    figure(other.downtime_min_per_year), other.why_not,
  ])),
];

function costs(found) {
  const byCost = Object.entries(found.backup_costs).toSorted(([, a], [, b]) => a - b);
  const on = (link) => allPaths(found).flatMap(({ links }, at) => (links.includes(link) ? [at + 1] : [])).join(" ");
  return [
    html("h3", {}, "The backup"),
    html("p", {}, `A link's FPR cost is the chance that it is down while all working paths are. ${found.backup_reason}`),
    table(["Link", "FPR cost", "On paths"], byCost.filter(([link], at) => on(link) || at < 2 * LISTED)
      .map(([link, cost]) => [link, cost.toExponential(2), on(link)])),
  ];
}

function measured({ paths }) {
  const cell = (course, key, scale, unit) => {
    if (!course.length) return "unknown";
    const values = course.map((sample) => scale * sample[key]);
    const most = Math.max(...values) || 1;
    const points = values.map((value, at) => `${(WIDTH * at) / Math.max(1, values.length - 1)},${(HEIGHT - 1) - ((HEIGHT - 2) * value) / most}`);
    return [`${figure(values.at(-1))}${unit}`, chart(`up to ${figure(most)}${unit}`, svg("polyline", { points: points.join(" ") }))];
  };
  return [
    html("h3", {}, "The split, in the last minute"),
    table(["Path", "Delay", "Loss", "Virtual delay", "Weight"], paths.map(({ course }, at) => [
      `${at + 1}`, cell(course, "delay_ms", 1, " ms"), cell(course, "loss", 100, "%"),
      cell(course, "virtual_delay_ms", 1, " ms"), cell(course, "weight", 100, "%"),
    ])),
  ];
}
