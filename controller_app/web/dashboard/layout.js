// Where each switch goes in a box: by geography if most have a position, in tiers if the
// network has them, and else by hops, which makes a ring a circle.

const MARGIN = 36;
const ROUNDS = 150;
// How far a map may be drawn out of shape to fill the box.
const MOST_STRETCH = 1.9;

export function layOut(switches, links, hosts, width, height) {
  if (!switches.length) return new Map();
  const index = new Map(switches.map(({ name }, at) => [name, at]));
  const neighbours = switches.map(() => []);
  for (const { ends } of links) {
    const [one, other] = ends.map((end) => index.get(end));
    neighbours[one].push(other);
    neighbours[other].push(one);
  }
  const located = switches.filter(({ position }) => position).length > switches.length / 2;
  const tiered = !located && (inTiers(switches, neighbours, hosts) ?? sideBySide(switches, neighbours, hosts));
  const isRing = !located && neighbours.every((near) => near.length === 2);
  const points = tiered || (located ? byGeography(switches, neighbours) : byHops(switches, neighbours));
  if (!(tiered || located || isRing)) turnToFill(points, width, height);
  const stretch = tiered ? Infinity : isRing ? 1 : MOST_STRETCH;
  fit(points, width, height, stretch);
  if (!tiered) spread(points, Math.min(70, 0.62 * Math.sqrt((width * height) / points.length)));
  fit(points, width, height, tiered || isRing ? stretch : 1.3);
  return new Map(switches.map(({ name }, at) => [name, points[at]]));
}

function byGeography(switches, neighbours) {
  const known = switches.map(({ position }) => position).filter(Boolean);
  const middle = mean(known);
  const onEarth = known.every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 90);
  const squeeze = onEarth ? Math.cos((middle[1] * Math.PI) / 180) : 1;
  const points = switches.map(({ position }, at) => {
    const near = neighbours[at].map((other) => switches[other].position).filter(Boolean);
    const [x, y] = position ?? (near.length ? mean(near) : middle);
    return [x * squeeze, -y];
  });
  // Half way to equal steps, so that a few far sites do not crowd the rest into the middle.
  for (const axis of points.length > 20 ? [0, 1] : []) {
    const sorted = points.map((point) => point[axis]).sort((a, b) => a - b);
    const step = (sorted.at(-1) - sorted[0]) / (sorted.length - 1);
    for (const point of points) point[axis] = (point[axis] + sorted[0] + step * sorted.indexOf(point[axis])) / 2;
  }
  return points;
}

// As in a tree, a fat tree or multihomed sites: hosts at the bottom, and no link within a tier.
function inTiers(switches, neighbours, hosts) {
  const bottom = [...switches.keys()].filter((at) => hosts.has(switches[at].name));
  const tiers = hopsFrom(bottom, neighbours);
  const level = neighbours.some((near, at) => near.some((other) => tiers[other] === tiers[at]));
  const rows = Map.groupBy(switches.keys(), (at) => tiers[at]);
  if (level || bottom.length < 3 || rows.size < 2 || rows.has(Infinity)) return null;
  const points = [];
  for (let tier = 0; tier < rows.size; tier++) {
    const over = (at) => (tier ? mean(neighbours[at].filter((k) => tiers[k] < tier).map((k) => points[k]))[0] : 0);
    const byName = (one, other) => switches[one].name.localeCompare(switches[other].name, "en", { numeric: true });
    const row = rows.get(tier).sort((one, other) => Math.round(1e6 * (over(one) - over(other))) || byName(one, other));
    row.forEach((at, nth) => (points[at] = [(nth + 0.5) / row.length, -tier]));
  }
  return points;
}

// Separate ways between two switches with hosts: each gets a row.
function sideBySide(switches, neighbours, hosts) {
  const [west, east, more] = [...switches.keys()].filter((at) => hosts.has(switches[at].name));
  const plain = neighbours.every((near, at) => near.length === 2 || at === west || at === east);
  if (east === undefined || more !== undefined || !plain || neighbours[west].length < 3) return null;
  const points = Object.assign([], { [west]: [0, 0], [east]: [1, 0] });
  neighbours[west].forEach((first, row, rows) => {
    const way = [west, first];
    while (way.at(-1) !== east && way.at(-1) !== west && way.length <= switches.length) {
      way.push(neighbours[way.at(-1)].find((next) => next !== way.at(-2)));
      if (way.at(-1) === undefined) return;
    }
    way.slice(1, -1).forEach((at, nth) => (points[at] = [(nth + 1) / (way.length - 1), row - (rows.length - 1) / 2]));
  });
  return switches.every((_, at) => points[at]) ? points : null;
}

// Stress majorisation: each two switches want to be as far apart as they are hops.
// A border between domains counts as one more, which keeps each domain together.
function byHops(switches, neighbours) {
  const hops = neighbours.map((_, from) => hopsFrom([from], neighbours));
  const islandsApart = 1 + Math.max(...hops.map((row) => Math.max(...row.filter(Number.isFinite))));
  const farthest = (row) => row.indexOf(Math.max(...row.filter(Number.isFinite)));
  const west = farthest(hops[0]);
  const east = farthest(hops[west]);
  const north = farthest(hops[west].map((count, at) => Math.min(count, hops[east][at])));
  const finite = (count) => Math.min(count, islandsApart);
  const points = hops.map((row, at) => [
    finite(row[west]) - finite(row[east]) + Math.sin(at),
    finite(row[north]) + Math.cos(3 * at),
  ]);
  for (let round = 0; round < ROUNDS && points.length > 1; round++) {
    points.forEach((point, at) => {
      let [x, y, total] = [0, 0, 0];
      points.forEach((other, there) => {
        if (there === at) return;
        const wanted = finite(hops[at][there]) + (switches[at].domain !== switches[there].domain);
        const stretch = wanted / (distance(point, other) || 1);
        x += (other[0] + (point[0] - other[0]) * stretch) / wanted ** 2;
        y += (other[1] + (point[1] - other[1]) * stretch) / wanted ** 2;
        total += 1 / wanted ** 2;
      });
      points[at] = [x / total, y / total];
    });
  }
  return points;
}

function hopsFrom(starts, neighbours) {
  const hops = neighbours.map((_, at) => (starts.includes(at) ? 0 : Infinity));
  const queue = [...starts];
  for (const at of queue) {
    for (const next of neighbours[at].filter((next) => hops[next] === Infinity)) {
      hops[next] = hops[at] + 1;
      queue.push(next);
    }
  }
  return hops;
}

// A drawing by hops has no north, so it can lie the way in which it comes out largest.
function turnToFill(points, width, height) {
  const turned = (angle) => points.map(([x, y]) => [x * Math.cos(angle) - y * Math.sin(angle), x * Math.sin(angle) + y * Math.cos(angle)]);
  const scale = (some) => Math.min(...[width, height].map((room, axis) => {
    const all = some.map((point) => point[axis]);
    return room / (Math.max(...all) - Math.min(...all));
  }));
  // Only along and across its longest way, since a slant would leave two corners empty.
  const middle = mean(points);
  const moment = (of) => points.reduce((sum, [x, y]) => sum + of(x - middle[0], y - middle[1]), 0);
  const slant = Math.atan2(moment((x, y) => 2 * x * y), moment((x, y) => x * x - y * y)) / 2;
  const [lying, standing] = [-slant, Math.PI / 2 - slant].map(turned);
  const best = scale(lying) >= scale(standing) ? lying : standing;
  const firstIsLeft = best[0][0] <= mean(best)[0];
  Object.assign(points, best.map(([x, y]) => [firstIsLeft ? x : -x, y]));
}

// Switches in one city, or in one crowded corner, push each other apart.
function spread(points, least) {
  points.forEach((point, at) => {
    point[0] += Math.sin(at) / 10;
    point[1] += Math.cos(at) / 10;
  });
  for (let round = 0; round < ROUNDS / 3; round++) {
    for (const one of points) {
      for (const other of points) {
        const apart = distance(one, other);
        if (one === other || apart >= least) continue;
        for (const axis of [0, 1]) one[axis] += ((one[axis] - other[axis]) * (least / apart - 1)) / 3;
      }
    }
  }
}

function fit(points, width, height, mostStretch) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [left, right, top, bottom] = [xs, ys].flatMap((all) => [Math.min(...all), Math.max(...all)]);
  const most = [(width - Math.min(4 * MARGIN, width / 5)) / (right - left || 1), (height - 2 * MARGIN) / (bottom - top || 1)];
  const [across, down] = most.map((scale) => Math.min(scale, mostStretch * Math.min(...most)));
  for (const point of points) {
    point[0] = width / 2 + (point[0] - (left + right) / 2) * across;
    point[1] = height / 2 + (point[1] - (top + bottom) / 2) * down;
  }
}

const distance = (one, other) => Math.sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2);
const mean = (points) =>
  [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
