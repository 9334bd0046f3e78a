// Every link's history on one time axis. Links that fail together are put next to each other.

import { byId, duration, faint, groupColour, show, svg } from "./elements.js";

const [ROW, LABELS, TICKS, COLUMN] = [15, 170, 6, 3];

const chartWidth = () => byId("timeline").clientWidth - 20;

// Asks for no more than can be told apart on the screen.
export function timelineQuery() {
  const seconds = Number(byId("period").value);
  const columns = Math.max(100, Math.round((chartWidth() - LABELS) / COLUMN));
  return Number.isFinite(seconds) ? { columns, seconds } : { columns };
}

export function drawTimeline({ history, risks }) {
  const { links } = history;
  if (!links.length) return show("timeline", faint("No link has been seen yet."));
  const [start, now, width] = [1000 * history.since, 1000 * history.until, chartWidth()];
  const x = (time) => LABELS + ((width - LABELS) * (Math.max(time, start) - start)) / (now - start);

  const groupOf = (name) => risks.findIndex((risk) => risk.links.includes(name));
  const rank = ({ link, bars }) =>
    groupOf(link) >= 0 ? groupOf(link) : risks.length + bars.every(({ state }) => state === "up");

  function bar(link, { state, since, until, count, cause }) {
    const [from, to] = [1000 * since, 1000 * until];
    const wide = Math.max(state === "up" ? 0 : 2, x(to) - x(from)); // or a short outage would vanish
    const how = count > 1 ? `${count} times in` : cause ? `(${cause}) for` : "for";
    const what = `${link}: ${state} ${how} ${duration((to - from) / 1000)}`;
    return svg("rect", { class: state, x: x(from), y: 1, width: wide, height: ROW - 3 },
      svg("title", {}, `${what} from ${new Date(from).toLocaleString()}`));
  }

  const row = ({ link, bars }, at) =>
    svg(
      "g",
      { transform: `translate(0 ${at * ROW})` },
      groupOf(link) >= 0 && svg("rect", { y: 1, width: 6, height: ROW - 3, fill: groupColour(groupOf(link)) }),
      svg("text", { x: 10, y: 11 }, link.length > 26 ? `${link.slice(0, 25)}…` : link),
      bars.map((each) => bar(link, each)),
    );

  const ticks = Array.from({ length: TICKS + 1 }, (_, at) => {
    const time = new Date(start + ((now - start) * at) / TICKS);
    const label = now - start > 3 * 86400e3 ? time.toLocaleDateString() : time.toLocaleTimeString();
    const anchor = at === 0 ? "start" : at === TICKS ? "end" : "middle";
    return svg("text", { x: x(time.getTime()), y: 11, "text-anchor": anchor }, label);
  });
  show(
    "timeline",
    svg("svg", { class: "axis", width, height: ROW + 2 }, ticks),
    svg("svg", { width: width + 2, height: links.length * ROW }, links.toSorted((a, b) => rank(a) - rank(b)).map(row)),
    faint("Green is up, red is down and violet is drained. A gap is unknown time."),
  );
}
