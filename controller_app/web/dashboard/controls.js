// A lab's controls. No button turns into its opposite, so a second click undoes nothing.

import { chooseDomain, pickIn, tellLab } from "./actions.js";
import { byId, html, offer, partsOf, show, showSelect } from "./elements.js";

export function drawControls(scene) {
  const { lab, domain, domains, running, choice, picked, phase } = scene;
  byId("domain-choice").hidden = !domain;
  if (domain) showSelect("domain", { "": domains.map(({ name }) => name) }, domain, chooseDomain, false);
  byId("controls").hidden = !lab?.controls;
  byId("no-controls").hidden = !lab || lab.controls || !scene.hasLabToken || ["ended", "lab-silent"].includes(phase);
  if (!lab?.controls) return;

  const whose = domain ? [domain] : [];
  show("kill", `Kill ${domain ? `${domain}'s` : "the"} controller`);
  show("start", `Start ${domain ? `${domain}'s` : "the"} controller`);
  offer("kill", running, () => tellLab("controller", "kill", ...whose));
  offer("start", !running, () => tellLab("controller", "start", ...whose));

  const own = lab.streams.find((stream) => stream.own);
  const obstacle = whyNoTraffic(scene);
  offer("send", !obstacle && !scene.stream, () => tellLab("traffic", choice.source, choice.target));
  offer("stop", Boolean(own), () => tellLab("traffic"));
  show("sending", own && own !== scene.stream ? `from ${own.source} to ${own.target}` : obstacle);

  const part = showSelect("part", partsOf(scene), picked.part, (name) => pickIn("part", name));
  offer("cut", Boolean(part), () => tellLab("cut", ...(scene.risks.find(({ name }) => name === part)?.links ?? [part])));

  const hadFocus = byId("restores").contains(document.activeElement);
  show("restores", restores(scene).map(([name, parts]) =>
    html("button", { onclick: () => tellLab("restore", ...parts) }, `Restore ${name}`)));
  if (hadFocus && !byId("restores").contains(document.activeElement)) (byId("restores").lastChild ?? byId("cut")).focus();
  show("refusal", scene.refusal);
}

function whyNoTraffic({ choice: { source, target }, hosts }) {
  if (!source || !target || source === target) return "Choose two switches.";
  const bare = [source, target].find((end) => !hosts.some((host) => host.switch === end));
  return bare === undefined ? "" : `${bare} has no host.`;
}

// Each with the parts that it restores. Links that make up a whole group are offered as that.
function restores(scene) {
  const { lab, risks, links } = scene;
  const left = new Set([...lab.cut, ...lab.faults.flatMap(({ parts }) => parts)]);
  const all = [...left];
  const linksOf = (risk) => links.filter((link) => link.risks.includes(risk)).map(({ id }) => id);
  const groups = [
    ...risks.map((risk) => [risk.name, risk.links]),
    ...partsOf(scene).Risks.map((risk) => [risk, linksOf(risk)]),
    ["the conduit", lab.conduit],
  ];
  const whole = groups.filter(([, ids]) => ids.length > 1 && ids.every((id) => left.has(id)) && ids.every((id) => left.delete(id)));
  const offers = [...whole, ...[...left].map((part) => [part, [part]])];
  return offers.length > 1 ? [...offers, ["all", all]] : offers;
}
