// Puts each name beside its switch, where it covers no other name, switch or host.

const ruler = document.createElement("canvas").getContext("2d");
// Right, left, above, below, and then the corners.
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const SIZES = [20, 18, 16, 14, 13, 12];
// From its switch. A name has a line to it if it is further than NEAR, or if another is about as near.
const [GAPS, NEAR, CLEARLY] = [[10, 16, 30, 46], 16, 12];

// The largest size at which nearly all fit close by, and each text's box. A text goes beside any of
// its points `at`. One that fits nowhere has no box until the map is zoomed.
export function placeLabels(labels, dots, lines, width, height) {
  // In a larger size, so much of the map would be text that it could not be followed.
  const covers = (size) => labels.reduce((sum, { text }) => sum + text.length * size ** 2, 0) / (width * height);
  let placed;
  for (const size of SIZES.filter((each) => covers(each) < 0.12 || each === SIZES.at(-1))) {
    placed = { size, boxes: placeAt(size, labels, dots, lines, width, height) };
    if (placed.boxes.every(Boolean) && placed.boxes.filter(({ leader }) => leader).length <= labels.length / 15) break;
  }
  // Where not all have room, long lines to names would pass for links.
  return placed.boxes.every(Boolean) ? placed : { ...placed, boxes: placed.boxes.map((box) => box?.gap <= NEAR && box) };
}

function placeAt(size, labels, dots, lines, width, height) {
  ruler.font = `600 ${size}px ${getComputedStyle(document.body).fontFamily}`;
  const spots = dots.map(([x, y]) => ({ x, y, across: 8, up: 8 }));
  const switches = labels.filter(({ isTitle }) => !isTitle).map(({ at: [[x, y]] }) => ({ x, y, across: CLEARLY, up: CLEARLY }));
  const isInside = (box) => box.x > box.across && box.x < width - box.across && box.y > box.up && box.y < height - box.up;

  // The boxes that a text could have if it were the only one, the best first.
  function choicesOf({ text, at, isTitle }) {
    const all = at.flatMap((point) => boxesAround(point, text, size, isTitle));
    const reach = hull(all);
    const [nearSpots, nearSwitches] = [spots, switches].map((some) => some.filter((each) => overlap(each, reach)));
    const nearLines = lines.filter((line) => crosses(line, reach));
    return all.filter((box) => isInside(box) && !nearSpots.some((spot) => overlap(box, spot))).map((box) => {
      const isClear = box.gap <= NEAR && nearSwitches.filter((each) => apart(each, box) < box.gap + CLEARLY).length < 2;
      const leader = !isTitle && !isClear && box.corner;
      const covered = nearLines.filter((line) => crosses(line, box)).length + 2 * nearLines.filter((line) => overlap(markOn(line), box)).length;
      return { ...box, leader, cost: box.gap / 3 + (leader ? 6 : 0) + covered };
    }).sort((one, other) => one.cost - other.cost);
  }
  const [choices, boxes] = [labels.map(choicesOf), labels.map(() => null)];
  // Those with the least choice go first.
  for (const at of [...labels.keys()].sort((one, other) => choices[one].length - choices[other].length)) {
    boxes[at] = choices[at].find((box) => !boxes.some((other) => other && overlap(box, other)));
  }
  return boxes;
}

function hull(boxes) {
  const [[left, right], [top, bottom]] = [["x", "across"], ["y", "up"]].map(([axis, half]) =>
    [Math.min(...boxes.map((box) => box[axis] - box[half])), Math.max(...boxes.map((box) => box[axis] + box[half]))]);
  return { x: (left + right) / 2, y: (top + bottom) / 2, across: (right - left) / 2, up: (bottom - top) / 2 };
}

function boxesAround([x, y], text, size, isTitle) {
  const [across, up] = [ruler.measureText(text).width / 2 + 2, (isTitle ? 1.3 : 0.62) * size]; // a title may get a second line
  return GAPS.flatMap((gap) => SIDES.map(([right, down]) => {
    const by = (right && down ? 0.7 : 1) * (isTitle ? gap + 12 : gap);
    const corner = [x + right * by, y + down * by];
    return { x: corner[0] + right * across, y: corner[1] + down * up, across, up, gap, text, corner };
  }));
}

// Where a cross goes if the link is down.
const markOn = ([[x1, y1], [x2, y2]]) => ({ x: (x1 + x2) / 2, y: (y1 + y2) / 2, across: 6, up: 6 });

const apart = ({ x, y }, box) => Math.hypot(Math.max(0, Math.abs(x - box.x) - box.across), Math.max(0, Math.abs(y - box.y) - box.up));

const overlap = (one, other) =>
  Math.abs(one.x - other.x) < one.across + other.across && Math.abs(one.y - other.y) < one.up + other.up;

function crosses([[x1, y1], [x2, y2]], box) {
  const span = { x: (x1 + x2) / 2, y: (y1 + y2) / 2, across: Math.abs(x2 - x1) / 2, up: Math.abs(y2 - y1) / 2 };
  const aside = Math.abs((x2 - x1) * (box.y - y1) - (y2 - y1) * (box.x - x1));
  return overlap(span, box) && aside < Math.abs(x2 - x1) * box.up + Math.abs(y2 - y1) * box.across;
}
