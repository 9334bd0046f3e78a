// Where each switch goes in a box: by geography if most have a position, and else by hops.

const MARGIN = 40;
const ROUNDS = 150;

export function layOut(switches, links, width, height) {
  const index = new Map(switches.map(({ name }, at) => [name, at]));
  const neighbours = switches.map(() => []);
  for (const { ends } of links) {
    const [one, other] = ends.map((end) => index.get(end));
    neighbours[one].push(other);
    neighbours[other].push(one);
  }
  const located = switches.filter(({ position }) => position).length > switches.length / 2;
  const points = located ? byGeography(switches, neighbours) : byHops(neighbours);
  fit(points, width, height);
  spread(points, Math.min(46, 0.5 * Math.sqrt((width * height) / points.length)));
  fit(points, width, height);
  return new Map(switches.map(({ name }, at) => [name, points[at]]));
}

function byGeography(switches, neighbours) {
  const known = switches.map(({ position }) => position).filter(Boolean);
  const middle = mean(known);
  const onEarth = known.every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 90);
  const squeeze = onEarth ? Math.cos((middle[1] * Math.PI) / 180) : 1;
  return switches.map(({ position }, at) => {
    const near = neighbours[at].map((other) => switches[other].position).filter(Boolean);
    const [x, y] = position ?? (near.length ? mean(near) : middle);
    return [x * squeeze, -y];
  });
}

// Stress majorisation: each two switches want to be as far apart as they are hops.
function byHops(neighbours) {
  const hops = neighbours.map((_, from) => hopsFrom(from, neighbours));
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
        const wanted = finite(hops[at][there]);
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

function hopsFrom(start, neighbours) {
  const hops = neighbours.map((_, at) => (at === start ? 0 : Infinity));
  const queue = [start];
  for (const at of queue) {
    for (const next of neighbours[at].filter((next) => hops[next] === Infinity)) {
      hops[next] = hops[at] + 1;
      queue.push(next);
    }
  }
  return hops;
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

function fit(points, width, height) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [left, right, top, bottom] = [xs, ys].flatMap((all) => [Math.min(...all), Math.max(...all)]);
  const scale = Math.min(
    (width - 3 * MARGIN) / (right - left || 1),
    (height - 2 * MARGIN) / (bottom - top || 1),
  );
  for (const point of points) {
    point[0] = width / 2 + (point[0] - (left + right) / 2) * scale;
    point[1] = height / 2 + (point[1] - (top + bottom) / 2) * scale;
  }
}

const distance = (one, other) => Math.sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2);
const mean = (points) =>
  [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
