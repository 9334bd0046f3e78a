// Making elements. Whatever is not an element goes in as text, so no name is ever markup.

const SVG = "http://www.w3.org/2000/svg";

export const PATH_COLOURS = ["#7c3aed", "#0e9f6e", "#c026d3", "#0891b2", "#a16207"];
const GROUP_COLOURS = ["#e8590c", "#c2255c", "#9c36b5", "#f59f00", "#0c8599", "#5c940d"];

export const groupColour = (index) => GROUP_COLOURS[index % GROUP_COLOURS.length];
export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);

export const faint = (text) => html("p", { class: "faint" }, text);
export const button = (text, onclick) => html("button", { class: "plain", onclick }, text);

export function swatch(colour) {
  const element = html("span", { class: "swatch" });
  element.style.background = colour;
  return element;
}

export function table(headings, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, headings && row("th", headings), rows.map((cells) => row("td", cells)));
}

// An unchanged panel is left alone, so that it keeps its focus and its selected text.
export function show(id, ...children) {
  const [panel, next] = [byId(id), byId(id).cloneNode()];
  filled(next, {}, children);
  if (panel.isEqualNode(next)) return;
  const { value } = panel;
  panel.replaceChildren(...next.childNodes);
  if (panel instanceof HTMLSelectElement) panel.value = value;
}

export const options = (names) =>
  names.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true })).map((name) => html("option", { value: name }, name));

// All that can fail.
export function optionGroups({ switches, links, risks }) {
  const kinds = {
    "Learned groups": risks.map(({ name }) => name),
    Risks: [...new Set(links.flatMap((link) => link.risks))],
    Links: links.map(({ id }) => id),
    Switches: switches.map(({ name }) => name),
  };
  const groups = Object.entries(kinds).filter(([, some]) => some.length);
  return [html("option", { value: "" }), groups.map(([label, some]) => html("optgroup", { label }, options(some)))];
}

export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

export function duration(seconds) {
  const units = [[86400, "days"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${figure(seconds / size)} ${unit}`;
}
