// Puts each name beside its switch where it covers no other name, switch or host.

const ruler = document.createElement("canvas").getContext("2d");
// Right, left, above, below, and then the corners.
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];

// The middle of each text, by its name. One that fits nowhere is left out until the map is zoomed.
export function placeLabels(labels, dots, lines, size, width) {
  ruler.font = `600 ${size}px ${getComputedStyle(document.body).fontFamily}`;
  const taken = dots.map(([x, y]) => ({ x, y, across: 8, up: 8 }));
  const placed = new Map();
  for (const { name, text, at: [x, y] } of labels) {
    const [across, up] = [ruler.measureText(text).width / 2 + 2, 0.62 * size];
    const boxes = [10, 22].flatMap((gap) => SIDES.map(([right, down]) => {
      const apart = right && down ? 0.6 * gap : gap;
      return { x: x + right * (across + apart), y: y + down * (up + apart), across, up, gap };
    }));
    const free = boxes.filter((box) => box.x > across && box.x < width - across && !taken.some((other) => overlap(box, other)));
    const cost = (box) => box.gap / 4 + lines.filter((line) => crosses(line, box)).length;
    const [best] = free.map((box) => [cost(box), box]).sort(([one], [other]) => one - other);
    if (!best) continue;
    taken.push(best[1]);
    placed.set(name, best[1]);
  }
  return placed;
}

const overlap = (one, other) =>
  Math.abs(one.x - other.x) < one.across + other.across && Math.abs(one.y - other.y) < one.up + other.up;

function crosses([[x1, y1], [x2, y2]], box) {
  const span = { x: (x1 + x2) / 2, y: (y1 + y2) / 2, across: Math.abs(x2 - x1) / 2, up: Math.abs(y2 - y1) / 2 };
  const aside = Math.abs((x2 - x1) * (box.y - y1) - (y2 - y1) * (box.x - x1));
  return overlap(span, box) && aside < Math.abs(x2 - x1) * box.up + Math.abs(y2 - y1) * box.across;
}
