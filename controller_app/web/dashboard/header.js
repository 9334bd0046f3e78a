// The top of the page: how things stand, or why that is not known.

import { logIn } from "./actions.js";
import { byId, html, show } from "./elements.js";
import { counted, recent } from "./words.js";

export function drawHeader(scene) {
  const { phase, live, heard, lab, waits, hasToken } = scene;
  document.body.dataset.phase = phase;
  document.body.classList.toggle("in-lab", Boolean(lab));
  const alarm = alarmOf(scene);
  byId("gone").hidden = !alarm;
  show("gone", alarm);
  show("summary", live && summary(scene));
  const problems = live ? heard.status.problems : [];
  const others = waits.filter((text) => !problems.includes(text));
  show("waiting", others.length > 0 && `Waiting: ${others.join("; ")}`);
  show("problems", problems.map((text) => html("li", {}, text)));

  const asOf = !heard || live ? "" : phase === "starting" ? "not yet checked" : `last known, at ${recent(heard.at)}`;
  for (const mark of document.querySelectorAll(".as-of")) if (mark.textContent !== asOf) mark.textContent = asOf;

  if (phase !== "asking") byId("login").hidden = phase !== "locked";
  show("wrong", phase === "locked" && hasToken && "Wrong token.");
  byId("login").onsubmit = (event) => {
    event.preventDefault();
    logIn(event.target.token.value.trim());
  };
  byId("empty").hidden = !live || scene.switches.length > 0;
  if (live) show("empty", howToConnect(heard.status.listen));
}

function alarmOf({ phase, heard, domain, trouble }) {
  const whose = domain ? `Domain ${domain}'s controller` : "The controller";
  const rules = heard?.status.switches ? " Its switches keep their rules without it." : "";
  const last = heard ? ` This is how things stood at ${recent(heard.at)}.` : "";
  return {
    ended: "The lab has ended.",
    "lab-silent": "The lab does not answer.",
    dead: `${whose} is dead. ${domain ? "Its" : "The"} switches are on their own.`,
    starting: `${whose} is starting.`,
    refused: `${whose} refuses: ${trouble?.message}`,
    silent: `${whose} does not answer.${rules}${last}`,
  }[phase];
}

function summary({ heard: { status, unprotected }, domain }) {
  const role = status.role === "standby" ? "Standby" : status.converged ? "Converged" : "Updating";
  const trouble = (count, text) => count > 0 && html("b", { class: "bad" }, `, ${text}`);
  return [
    !domain && status.domain && `Domain ${status.domain}. `,
    `${role}: ${counted(status.switches, "switch", "switches")}, `,
    `${counted(status.links, "link")}, ${counted(status.hosts, "host")}`,
    status.vlans?.length > 0 && ` in VLAN ${status.vlans.slice(0, 5).join(", ")}${status.vlans.length > 5 ? " and more" : ""}`,
    trouble(status.links_down, `${counted(status.links_down, "link")} down`),
    status.links_drained > 0 && `, ${status.links_drained} drained`,
    trouble(unprotected.total, `${counted(unprotected.total / 2, "pair")} unprotected`),
  ];
}

function howToConnect(targets) {
  const onLoopback = (target) => /^\w+:(127\.|\[::1\])/.test(target);
  const target = targets.find((each) => !onLoopback(each)) ?? targets[0];
  if (!target) return html("p", {}, "No switch has connected yet.");
  const command = (text) => html("p", {}, html("code", {}, text));
  const reachable = target.replace(/:(0\.0\.0\.0|\[::\]):/, ":THIS-MACHINE:");
  return [
    html("p", {}, `No switch has connected yet. The controller listens on ${targets.join(" and ")}.`),
    command(`ovs-vsctl set-controller br0 ${reachable}`),
    onLoopback(target) && html("p", {}, "That is loopback, which other machines cannot reach. For those, start it with ",
      html("code", { class: "whole" }, `--listen 0.0.0.0:${target.split(":").at(-1)}`)),
    html("p", {}, "Or try a network:"),
    command("sudo fatewise lab conduit"),
  ];
}
