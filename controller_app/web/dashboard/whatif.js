// What a failure would do, by the controller's account.

import { pickIn, suppose, unsuppose } from "./actions.js";
import { bad, button, faint, html, offer, partsOf, show, showSelect, table } from "./elements.js";
import { LISTED, pairButton } from "./lists.js";
import { counted, figure, unknown } from "./words.js";

const OUTCOMES = {
  "cut-off": "cut off: the map has no way left",
  stranded: "cut off until the controller replans",
  net: "carried by the safety net",
  detoured: "taken round by local repair",
  moved: "moved by the switches",
  weakened: "hit only on a path that carries no traffic",
};

export function drawWhatif(scene) {
  const { heard, risks, picked, choice: { failed } } = scene;
  const part = showSelect("fail", partsOf({ ...(heard ?? scene), risks }), picked.fail, (name) => pickIn("fail", name));
  offer("suppose", Boolean(part), () => suppose(part));
  offer("clear", failed.length > 0, () => unsuppose(...failed));
  show("whatif", failed.length ? [
    html("p", {}, "Without ", failed.map((name) => [button(`${name} ✕`, () => unsuppose(name)), " "])),
    outcome(scene),
  ] : faint("Asking changes nothing in the network."));
}

function outcome(scene) {
  if (!scene.live) return faint(unknown(scene));
  if (!scene.whatif) return faint("Asking the controller.");
  const { found, error } = scene.whatif;
  if (error) return faint(`Unknown: ${error}`);
  const lost = found.pairs.filter(({ delivered }) => !delivered);
  const pairs = { ...found.counts, net: found.delivered_by_net, stranded: found.counts.stranded - found.delivered_by_net };
  const counts = Object.entries(OUTCOMES).filter(([each]) => pairs[each]);
  const down = found.failed_links.length - scene.supposed.length;
  return [
    down > 0 && faint(`That includes ${counted(down, "link that is", "links that are")} really down.`),
    counts.length
      ? table(null, counts.map(([each, text]) => [html("span", { class: "whole" }, counted(pairs[each], "pair")), text]))
      : faint("No pair is affected."),
    lost.length > 0 && bad(lost.slice(0, LISTED).map((pair) => [pairButton(pair), " "])),
    found.reservations.filter((each) => each.outcome !== "backup").map(({ source, target, mbps }) =>
      bad(`The ${figure(mbps)} Mbit/s reserved from ${source} to ${target} have no path left.`)),
    found.overloaded.map(({ link, load_mbps: load, capacity_mbps: capacity }) =>
      bad(`${link} gets ${figure(load)} of ${figure(capacity)} Mbit/s, all reserved.`)),
  ];
}
