// Making elements. Whatever is not an element goes in as text, so no name is ever markup.

const SVG = "http://www.w3.org/2000/svg";

export const PATH_COLOURS = ["#7c3aed", "#0e9f6e", "#c026d3", "#0891b2", "#a16207"];
const GROUP_COLOURS = ["#e8590c", "#c2255c", "#9c36b5", "#f59f00", "#0c8599", "#5c940d"];

export const groupColour = (index) => GROUP_COLOURS[index % GROUP_COLOURS.length];
export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.onclick = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ""));
  return element;
}

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);

export const faint = (...text) => html("p", { class: "faint" }, text);
export const bad = (...text) => html("p", { class: "bad" }, text);
export const button = (text, onclick) => html("button", { class: "plain", onclick }, text);
export const swatch = (fill) =>
  svg("svg", { class: "swatch", viewBox: "0 0 6 6" }, svg("rect", { width: 6, height: 6, rx: 1, fill }));

// On a phone, a table with headings is a list, in which each cell has its heading.
export function table(headings, rows) {
  const cell = (content, at) => html("td", headings ? { "data-heading": headings[at] } : {}, content);
  return html("table", {}, headings && html("tr", { class: "headings" }, headings.map((text) => html("th", {}, text))),
    rows.map((cells) => html("tr", {}, cells.map(cell))));
}

// A panel is changed in place, so that it keeps its focus, its selected text and its motion.
export const show = (id, ...children) => patch(byId(id), html("div", {}, children));

function patch(old, next) {
  const wanted = [...next.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  wanted.forEach((node, at) => {
    const there = old.childNodes[at];
    if (!there) return old.append(node);
    if (there.nodeName !== node.nodeName) return there.replaceWith(node);
    if (node instanceof Text) return there.data === node.data || (there.data = node.data);
    for (const name of there.getAttributeNames()) if (!node.hasAttribute(name)) there.removeAttribute(name);
    for (const { name, value } of node.attributes) if (there.getAttribute(name) !== value) there.setAttribute(name, value);
    there.onclick = node.onclick;
    return patch(there, node);
  });
}

// What each large panel, and each select, was last drawn from.
const [shownFor, selectedFor] = [new Map(), new Map()];

// For a large panel: `make` is called only if one of its inputs is another than the last time.
export function showFor(id, inputs, make) {
  if (shownFor.get(id)?.every((input, at) => input === inputs[at])) return;
  shownFor.set(id, inputs);
  show(id, make());
}

// A button that is off keeps the keyboard's focus, which a disabled one would drop.
export function offer(id, isOn, onclick) {
  byId(id).setAttribute("aria-disabled", !isOn);
  byId(id).onclick = isOn ? onclick : null;
}

// `groups` has the names by their heading. Returns the value, or "" if it is not among them.
export function showSelect(id, groups, value, onchange, blank = true) {
  const options = (names) =>
    names.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true })).map((name) => html("option", { value: name }, name));
  showFor(id, [JSON.stringify(groups)], () => [
    blank && html("option", { value: "" }),
    Object.entries(groups).map(([label, names]) => names.length > 0 && (label ? html("optgroup", { label }, options(names)) : options(names))),
  ]);
  // While its list is open, a select's value follows the keys, and it must be left alone.
  const shown = JSON.stringify([groups, value]);
  if (selectedFor.get(id) !== shown) byId(id).value = value;
  selectedFor.set(id, shown);
  byId(id).onchange = ({ target }) => onchange(target.value);
  return Object.values(groups).flat().includes(value) ? value : "";
}

// All that can fail.
export const partsOf = ({ switches, links, risks }) => ({
  "Learned groups": risks.map(({ name }) => name),
  Risks: [...new Set(links.flatMap((link) => link.risks))],
  Links: links.map(({ id }) => id),
  Switches: switches.map(({ name }) => name),
});
