// Where each switch, host, link and name is on the map. It is worked out again only if one could move.

import { placeLabels } from "./labels.js";
import { layOut } from "./layout.js";

const [PARALLEL_GAP, HOST_GAP, MOST_HOSTS] = [26, 21, 4];
// With less room than this for each switch, in square pixels, all is drawn smaller and no host is.
const CROWDED = 8000;

let layout = { of: null };
let geometry = { of: null };

export function geometryOf(switches, links, hosts, { width, height }, zoom) {
  const counts = switches.map(({ name, position, domain }) => [name, position, domain, hosts.get(name)?.length]);
  const shape = JSON.stringify([counts, links.map(({ id, ends }) => [id, ends]), width, height]);
  if (layout.of !== shape) layout = { of: shape, places: layOut(switches, links, hosts, width, height) };
  if (geometry.of === shape + zoom) return geometry;

  const place = (name) => layout.places.get(name).map((at) => Math.round(at * zoom));
  const crowded = (width * height * zoom ** 2) / switches.length < CROWDED;
  const hostsAt = new Map(switches.map(({ name }) => {
    const others = links.filter(({ ends }) => ends.includes(name)).map(({ ends }) => place(ends.find((end) => end !== name)));
    return [name, around(place(name), others, crowded ? 0 : Math.min(MOST_HOSTS, hosts.get(name)?.length ?? 0))];
  }));
  const members = Map.groupBy(switches.filter(({ domain }) => domain), ({ domain }) => domain);
  const domains = members.size > 1 ? [...members].map(([name, own]) => ({ name, switches: own.map((each) => each.name) })) : [];
  const names = switches.map(({ name }) => ({ text: shortened(name), at: [place(name)] }));
  const titles = domains.map(({ name, switches: own }) => ({ text: domainTitle(name), at: own.map(place), isTitle: true }));
  const dots = [...switches.map(({ name }) => place(name)), ...[...hostsAt.values()].flat()];
  const { size, boxes } = placeLabels([...names, ...titles], dots, links.map(({ ends }) => ends.map(place)), width * zoom, height * zoom);
  geometry = {
    of: shape + zoom, place, crowded, hostsAt, size,
    shapes: shapesOf(links, place),
    labels: new Map(switches.map(({ name }, at) => [name, boxes[at]])),
    domains: domains.map((domain, at) => ({ ...domain, label: boxes[names.length + at] })),
  };
  return geometry;
}

const shortened = (name) => (name.length > 24 ? `${name.slice(0, 23)}…` : name);
const domainTitle = (name) => `domain ${shortened(name)}`;

// Hosts go in the widest gap between a switch's links.
function around([x, y], others, count) {
  const angles = others.map(([thereX, thereY]) => Math.atan2(thereY - y, thereX - x)).sort((a, b) => a - b);
  const gaps = angles.map((angle, at) => [(angles[at + 1] ?? angles[0] + 2 * Math.PI) - angle, angle]);
  const [[gap, from] = [Math.PI, 0]] = gaps.sort(([one], [other]) => other - one);
  return Array.from({ length: count }, (_, at) => {
    const angle = from + gap / 2 + 0.75 * (at - (count - 1) / 2);
    return [Math.round(x + HOST_GAP * Math.cos(angle)), Math.round(y + HOST_GAP * Math.sin(angle))];
  });
}

// Parallel links bow out to either side.
function shapesOf(links, place) {
  const bundles = Map.groupBy(links, ({ ends }) => JSON.stringify(ends.toSorted()));
  return new Map([...bundles.values()].flatMap((bundle) =>
    bundle.map(({ id }, at) => {
      const { ends } = bundle[0];
      function lane(aside, backwards = false) {
        const [[x1, y1], [x2, y2]] = (backwards ? ends.toReversed() : ends).map(place);
        const length = Math.hypot(x2 - x1, y2 - y1) || 1;
        const bow = (backwards ? -1 : 1) * (at - (bundle.length - 1) / 2) * PARALLEL_GAP;
        const off = (x, y, by) => [x + (by * (y1 - y2)) / length, y + (by * (x2 - x1)) / length].map((n) => +n.toFixed(1));
        const centre = [(x1 + x2) / 2, (y1 + y2) / 2];
        const [x, y] = off(...centre, bow + aside);
        const d = `M${off(x1, y1, aside)} Q${off(...centre, 2 * bow + aside)} ${off(x2, y2, aside)}`;
        return { d, middle: { x, y }, degrees: Math.round((Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI) };
      }
      return [id, { ends, lane }];
    })));
}
