// Every link's history on one time axis. Links that fail together are put next to each other.

import { choosePeriod } from "./actions.js";
import { byId, faint, groupColour, html, showFor, svg, swatch } from "./elements.js";
import { clock, day, duration, moment, unknown } from "./words.js";

// The room that a label on the axis needs.
const TICK_PX = 130;

export function drawTimeline(scene) {
  const { history, heard, risks, live, phase } = scene;
  byId("period").onchange = ({ target }) => choosePeriod(target.value);
  const width = byId("timeline").clientWidth;
  showFor("timeline", [history, JSON.stringify(risks), width, phase], () => {
    if (!history) return faint(heard && live ? "Asking the controller." : unknown(scene));
    return history.links.length ? chart(history, risks, width) : faint("No link has been seen yet.");
  });
}

function chart({ links, since: start, until: end }, risks, width) {
  const share = (time) => (100 * (Math.max(time, start) - start)) / (end - start);
  const box = (kind, from, to, title) => {
    const wide = Math.max(kind === "up" ? 0 : 200 / width, share(to) - share(from)); // or a short outage would vanish
    return svg("rect", { class: kind, x: `${Math.min(share(from), 100 - wide)}%`, width: `${wide}%`, height: "100%" },
      title && svg("title", {}, title));
  };
  function bar(link, { state, since, until, count, cause }) {
    const how = state === "down" && count > 1 ? `${count} times in` : cause ? `(${cause}) for` : "for";
    return box(state, since, until, `${link}: ${state} ${how} ${duration(until - since)} from ${moment(1000 * since)}`);
  }
  const groupOf = (name) => risks.findIndex((risk) => risk.links.includes(name));
  const rank = ({ link, bars }) =>
    groupOf(link) >= 0 ? groupOf(link) : risks.length + bars.every(({ state }) => state === "up");
  const row = ({ link, bars, unknown: gaps }) => [
    html("span", { class: "name" }, groupOf(link) >= 0 && swatch(groupColour(groupOf(link))), link),
    svg("svg", { class: "bars" }, bars.map((each) => bar(link, each)), gaps.map((gap) => box("unknown", ...gap))),
  ];
  const steps = Math.max(1, Math.floor((0.7 * width) / TICK_PX));
  const ticks = Array.from({ length: steps + 1 }, (_, at) => 1000 * (start + ((end - start) * at) / steps));
  const label = (time, at) => html("span", {},
    end - start < 7 * 86400 && html("span", {}, clock(time)), (!at || day(time) !== day(ticks[at - 1])) && html("span", {}, day(time)));
  return html("div", { class: "chart" },
    html("div", { class: "axis" }, ticks.map(label)), links.toSorted((a, b) => rank(a) - rank(b)).map(row));
}
