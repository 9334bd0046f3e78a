// What a room follows: the demo's caption, and what each cut has cost.

import { tellLab } from "./actions.js";
import { byId, html, offer, show } from "./elements.js";
import { counted } from "./words.js";

export function drawStory({ lab }) {
  byId("story").hidden = !lab?.caption;
  byId("costs").hidden = !lab;
  if (!lab) return;
  show("caption", html("span", {}, lab.caption), " ", lab.outcome && html("b", {}, lab.outcome));
  const waits = lab.waiting && lab.controls;
  const appears = waits && byId("next").hidden;
  byId("next").hidden = !waits;
  offer("next", waits, () => tellLab("next"));
  if (appears) byId("next").focus({ preventScroll: true });
  show("costs", lab.cuts.length ? lab.cuts.map(cost) : html("li", { class: "faint hint" }, "Each cut under traffic shows its loss and its hops here."));
}

function cost({ number, what, dead, survived, lost, sent, lost_ms: ms, hops }) {
  const loss = `${Math.round(ms).toLocaleString("en")} ms lost`;
  const without = !dead.length ? "" : dead[0] ? `, ${dead.join(" ")} dead` : ", no controller";
  return html("li", { title: `${what}: ${lost} of ${counted(sent, "packet")} lost` },
    html("span", { class: "faint" }, `Cut ${number}${without}`),
    survived === false ? html("b", { class: "bad" }, "traffic stopped") : html("b", {}, loss),
    survived && hops !== null && html("b", {}, counted(hops, "hop")));
}
