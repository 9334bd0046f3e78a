// The chosen pair's loss, delay and shares, as they are noted for the plots. NaN is not known.

import { same } from "./state.js";
import { readingsOn } from "./traffic.js";

export const KEPT_MS = 120000;
const NET = "the safety net";

export function withSample(samples, { links, ways, paths, stream, hasTraffic, choice }, at) {
  const of = [choice.source, choice.target];
  if (!of.every(Boolean) || !links.length) return [];
  const arriving = (ways ?? []).filter(({ delivered }) => delivered);
  const total = (measure) => arriving.reduce((sum, way) => sum + way.share * measure(readingsOn(way, links)), 0);
  const kept = total((hops) => hops.reduce((left, hop) => left * (1 - (hop?.loss ?? NaN)), 1));
  const delay = total((hops) => hops.reduce((sum, hop) => sum + (hop?.delay_ms ?? NaN), 0)) / total(() => 1);
  const shares = new Map();
  for (const way of arriving) shares.set(nameOf(way, paths), (shares.get(nameOf(way, paths)) ?? 0) + way.share);
  const loss = stream ? stream.loss ?? NaN : hasTraffic ? Math.max(0, 1 - kept) : NaN;
  const notUp = new Map(links.filter(({ state }) => state !== "up").map(({ id, state }) => [id, state]));
  const earlier = samples.filter((sample) => same(sample.of, of) && at - sample.at < KEPT_MS);
  const failure = earlier.length > 0 && [...notUp].some(([id, state]) => state === "down" && !earlier.at(-1).notUp.has(id));
  return [...earlier, { of, at, loss: 100 * loss, delay, shares: ways && shares, notUp, failure }];
}

// A way that was turned back counts for the path on which it ends.
function nameOf(way, paths) {
  if (way.by === "safety-net") return NET;
  const endsOn = ({ links }) => links.every((id, at) => way.links.at(at - links.length) === id);
  return JSON.stringify((paths.find(endsOn) ?? way).links);
}
