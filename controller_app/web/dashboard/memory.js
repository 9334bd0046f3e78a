// What outlasts a reload: the choice in the address, the tokens, and a lab's last known picture.

import { onUpdate, state, update } from "./state.js";

export function keepMemory() {
  update({ token: sessionStorage.getItem("token"), labToken: sessionStorage.getItem("labToken") });
  onUpdate((changes) => {
    for (const key of ["token", "labToken"]) if (changes[key]) sessionStorage.setItem(key, changes[key]);
    if (changes.choice) writeAddress(changes.choice);
    if (changes.heard && state.built) keepPicture(state);
  });
}

// A lab's token leaves the address bar, which an audience can see.
export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  if (given.has("lab")) return update({ labToken: given.get("lab"), choice: state.choice });
  const [source, target, domain] = ["from", "to", "domain"].map((key) => given.get(key) ?? "");
  update({ choice: { source, target, failed: given.getAll("fail"), domain } });
}

function writeAddress({ source, target, failed, domain }) {
  const parts = [["domain", domain], ["from", source], ["to", target], ...failed.map((name) => ["fail", name])];
  const hash = String(new URLSearchParams(parts.filter(([, value]) => value)));
  history.replaceState(null, "", location.pathname + (hash && `#${hash}`));
}

// Only a lab serves the page while its controller is dead, so only a lab's picture is kept.
function keepPicture({ built, heard, linksOf }) {
  try {
    localStorage.setItem("picture", JSON.stringify({ id: built.id, heard, linksOf }));
  } catch { // it is too large, and an older one would not be the last
    localStorage.removeItem("picture");
  }
}

export function pictureOf(built) {
  const { id, ...picture } = JSON.parse(localStorage.getItem("picture")) ?? {};
  return id === built.id ? picture : {};
}
