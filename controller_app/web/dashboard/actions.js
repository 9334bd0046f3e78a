// What a person can do on the page.

import { refreshNetwork, refreshTraffic } from "./polling.js";
import { command, get } from "./requests.js";
import { domainOf, explained, sceneOf } from "./scene.js";
import { state, update } from "./state.js";

function change(changes) {
  const [before, choice] = [domainOf(state), { ...state.choice, ...changes }];
  const isOther = domainOf({ ...state, choice }) !== before;
  update(isOther ? { choice: { ...choice, failed: [] }, answering: false, trouble: null, waitingSince: null } : { choice });
  refreshNetwork();
  refreshTraffic();
}

// In a lab with domains, only a pair's own controller knows its paths.
export function choose(source, target) {
  const [one, other] = [source, target].map((end) => state.built?.switches.find(({ name }) => name === end)?.domain);
  change({ source, target, ...(one && one === other && { domain: one }) });
}

export function pick(name) {
  const { source, target } = state.choice;
  if (source && !target && name !== source) choose(source, name);
  else choose(name === source ? "" : name, "");
}

export const chooseDomain = (domain) => change({ domain });
export const suppose = (name) => change({ failed: [...new Set([...state.choice.failed, name])] });
export const unsuppose = (...names) => change({ failed: state.choice.failed.filter((name) => !names.includes(name)) });
export const pickIn = (list, name) => update({ picked: { ...state.picked, [list]: name } });

// A click on a link or a switch cuts for real only where the page has a lab's controls.
export function strike(name) {
  const { lab, choice } = sceneOf(state);
  if (!lab?.controls) return choice.failed.includes(name) ? unsuppose(name) : suppose(name);
  const parts = lab.faults.find(({ link }) => link === name)?.parts ?? lab.cut.filter((part) => part === name);
  return parts.length ? tellLab("restore", ...parts) : tellLab("cut", name);
}

export async function tellLab(...words) {
  update({ refusal: await command(words).then(() => "", (error) => (error.status ? error.message : "The lab does not answer.")) });
  refreshTraffic();
}

export function choosePeriod(period) {
  update({ period });
  refreshNetwork();
}

export function logIn(token) {
  update({ token, trouble: null });
  refreshNetwork();
}

export async function explain() {
  const { domain, paths, choice: { source, target } } = sceneOf(state);
  const pending = { asked: explained(domain, paths), at: Date.now() };
  update({ explanation: pending });
  const answer = await get(domain, "explain", { source, target }).then(
    ({ explain: found }) => (found ? { found } : { error: "The pair has no paths." }),
    (error) => ({ error: error.status ? error.message : "The controller does not answer." }));
  if (state.explanation === pending) update({ explanation: { ...pending, ...answer } });
}
