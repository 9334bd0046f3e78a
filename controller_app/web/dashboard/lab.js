// The demo's caption, and a lab's controls.

import { byId, html, optionGroups, show } from "./elements.js";
import { mayControl } from "./requests.js";

// What each button would do now.
let [power, traffic, learned] = [[], [], []];

export function watchLab(actions) {
  byId("next").onclick = () => actions.command("next");
  byId("power").onclick = () => actions.command(...power);
  byId("traffic").onclick = () => actions.command(...traffic);
  byId("cut").onclick = () => {
    const name = byId("part").value;
    if (name) actions.command("cut", ...(learned.find((risk) => risk.name === name)?.links ?? [name]));
  };
}

export function drawLab(lab, built, network, choice, actions) {
  byId("story").hidden = !lab?.caption;
  byId("controls").hidden = !(lab && mayControl());
  if (!lab) return;
  show("caption", lab.caption);
  const appears = byId("next").hidden && lab.waiting && mayControl();
  byId("next").hidden = !(lab.waiting && mayControl());
  if (appears) byId("next").focus();

  const sending = lab.streams.some(({ own }) => own);
  power = ["controller", lab.controller ? "kill" : "start"];
  traffic = sending ? ["traffic"] : ["traffic", choice.source, choice.target];
  learned = network?.risks ?? [];
  show("power", lab.controller ? "Kill the controller" : "Start the controller");
  show("traffic", sending ? "Stop traffic" : "Start traffic");
  byId("traffic").disabled = !(sending || choice.target);
  byId("traffic").title = byId("traffic").disabled ? "First choose two switches" : "";
  show("part", ...optionGroups({ ...built, risks: learned }));
  show("cuts", lab.cut.flatMap((name) => [
    html("button", { onclick: () => actions.command("restore", name) }, `Restore ${name}`), " ",
  ]));
}
