// The lists: links that are out of service, learned groups, unprotected pairs, and so on.

import { choose, suppose } from "./actions.js";
import { button, byId, faint, groupColour, html, show, swatch, table } from "./elements.js";
import { verdict } from "./pair.js";
import { day, duration, figure, listed, moment, recent, unknown } from "./words.js";

export const LISTED = 12;
const ON_THE_MAP = 2;

export const pairButton = ({ source, target }) => button(`${source}–${target}`, () => choose(source, target));

export function drawLists(scene) {
  const { heard, risks, phase } = scene;
  const out = scene.links.filter(({ state, stable, fault }) => ["down", "drained"].includes(state) || fault || (state === "up" && !stable));
  byId("out-card").hidden = !out.length;
  show("out", outList(out, scene));
  const told = (id, make, isKnown = heard) => show(id, isKnown ? make(heard, scene) : faint(unknown(scene)));
  told("risks", riskList, risks.length || (heard && phase !== "starting"));
  told("unprotected", unprotectedList, heard && !heard.status.starting);
  told("notes", ({ status }) => (status.notes.length ? status.notes.map((text) => html("p", {}, text)) : faint("None.")));
  told("reservations", reservationList);
  told("events", eventList);
  show("evidence", risks.slice(0, ON_THE_MAP).map((risk, at) => html("p", {},
    swatch(groupColour(at)), evidence(risk), !scene.live && html("span", { class: "faint" }, " (last known)"))));
}

function outList(links, { heard, live }) {
  const order = ({ state }) => ["down", "drained", "up"].indexOf(state);
  const what = ({ state, cause, fault }) => {
    if (state === "down") return html("span", { class: "bad" }, `down${cause ? ` (${cause})` : ""}`);
    return state === "drained" ? "drained" : fault ? "losing frames" : "up, not yet stable";
  };
  const since = ({ state, since: time, fault }) => (fault && state !== "drained" ? 1000 * fault.since : time);
  const stableAfter = live && links.some((link) => link.state === "up" && !link.fault && link.outages) && heard.status.stable_after_s;
  return [
    html("ul", { class: "rows" }, links.toSorted((a, b) => order(a) - order(b)).map((link) => html("li", {},
      `${link.id} is `, what(link), " ", since(link) && html("span", { class: "faint whole" }, `since ${recent(since(link))}`)))),
    stableAfter > 0 && faint(`A failure within ${duration(stableAfter)} of coming up counts as the same outage.`),
  ];
}

function evidence({ name, links, times, together_s: seconds, by_chance_s: chance }) {
  return `${name}: ${links.length > 4 ? `${links.length} links` : listed(links)} failed together ${times} times, ` +
    `for ${duration(seconds)}; by chance, ${chance < 0.01 ? "under 0.01 s" : duration(chance)}.`;
}

function riskList({ risks, status: { stable_after_s: seconds } }) {
  const apart = seconds ? `, with the links up for over ${duration(seconds)} between them (--stable-after)` : "";
  if (!risks.length) return faint(`None learned yet. It takes two or three outages that begin together${apart}.`);
  return risks.map((risk, at) => html("p", {},
    swatch(groupColour(at)), button(risk.name, () => suppose(risk.name)), ": ",
    risk.switch ? `all links of ${risk.switch}` : risk.links.join(", "), html("br", {}),
    html("span", { class: "faint" }, `${risk.times} times, ${duration(risk.together_s)}; `,
      html("time", {}, `first ${day(risk.first_seen)},`), " ", html("time", {}, `last ${day(risk.last_seen)}`))));
}

function unprotectedList({ unprotected, status }) {
  const key = ({ source, target }) => JSON.stringify([source, target].sort());
  const pairs = [...Map.groupBy(unprotected.pairs, key).values()].map(([first]) => first).slice(0, LISTED);
  if (!pairs.length) return faint(status.links ? "None." : "There are no links yet.");
  const more = unprotected.total / 2 - pairs.length;
  return [pairs.map((pair) => html("p", {}, pairButton(pair), " ", verdict(pair))), more > 0 && faint(`And ${more} more.`)];
}

function reservationList({ reservations: { reservations, total } }) {
  if (!total) return faint("None. Make one with: fatewise reserve SOURCE TARGET MBPS");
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

const eventList = ({ events }) => !events.length ? faint("None yet.") : table(null, events.map(({ time, level, text }) =>
  [html("time", { class: "faint", datetime: time }, moment(time)), html("span", { class: level }, text)]));
