// All that the page knows. Only `update` changes it, and the whole page is drawn from it.
//
// An answer that depends on a choice is kept with what was `asked`, and is shown only for that.

export const NO_CHOICE = { source: "", target: "", failed: [], domain: "" };

// What belongs to one controller or lab, and goes when another takes its address.
export const NOTHING_HEARD = {
  // A lab's network, its last state, and why there is no newer one.
  built: null, lab: null, labTrouble: null,
  // The last round of answers from each controller, by domain or under "", and each one's links.
  heard: {}, linksOf: {},
  // Whether the shown controller answered the last round, and if it failed, why.
  answering: false, trouble: null,
  // When it was first seen to wait for something, unless it has converged since.
  waitingSince: null,
  trace: null, explanation: null, samples: [], refusal: "",
};

export const state = {
  ...NOTHING_HEARD,
  choice: NO_CHOICE,
  period: "Infinity",
  view: { zoom: 1, x: 0, y: 0 },
  // What the lists "Cut" and "What if" are set to.
  picked: { part: "", fail: "" },
  token: null, labToken: null,
};

const listeners = [];

export const onUpdate = (listener) => listeners.push(listener);

export function update(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) listener(changes);
}

export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
