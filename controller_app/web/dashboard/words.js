// Numbers, times and lists as text.

export const figure = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;
export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
export const listed = (names) => new Intl.ListFormat("en-GB").format(names);
export const way = (switches) => switches.join("\u00a0› ");

export function duration(seconds) {
  const units = [[86400, "days"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${figure(seconds / size)}\u00a0${unit}`;
}

const joined = (numbers, by) => numbers.map((number) => String(number).padStart(2, "0")).join(by);

// On the browser's clock, and in the form that the commands print.
export function day(time) {
  const at = new Date(time);
  return joined([at.getFullYear(), at.getMonth() + 1, at.getDate()], "-");
}

export function clock(time) {
  const at = new Date(time);
  return joined([at.getHours(), at.getMinutes(), at.getSeconds()], ":");
}

export const moment = (time) => `${day(time)} ${clock(time)}`;
export const recent = (time) => (day(time) === day(Date.now()) ? clock(time) : moment(time));

// Why a panel has nothing to show, in each phase but "live".
export const unknown = ({ phase }) => ({
  asking: "Asking the controller.",
  starting: "Starting: the controller has yet to check its switches.",
  dead: "Unknown while the controller is dead.",
  ended: "Unknown: the lab has ended.",
  locked: "Unknown without the token.",
})[phase] ?? "Unknown while the controller does not answer.";
