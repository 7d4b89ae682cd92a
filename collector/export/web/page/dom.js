// Elements are made from text and other elements, never from markup, so that names stay text.

const LISTED = 12;

function filled(element, attributes, children) {
  set(element, attributes);
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

// Leaves the page alone if nothing has changed, and otherwise keeps the keyboard's place.
export function show(parent, ...children) {
  const fresh = html("div", {}, children);
  if (fresh.innerHTML === parent.innerHTML) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.getAttribute("href");
  parent.replaceChildren(...fresh.childNodes);
  [...parent.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

export function address(parameters = {}) {
  const lasting = [...new URLSearchParams(location.search)].filter(([key]) => ["plan", "fold", "open"].includes(key));
  const all = Object.entries({ ...Object.fromEntries(lasting), ...parameters });
  return `?${new URLSearchParams(all.filter(([, value]) => value !== undefined))}`;
}

export const note = (...text) => html("p", { class: "note" }, text);

export const anchor = (parameters, ...children) => html("a", { href: address(parameters) }, children);

// Links to the same view over other spans of time.
export function spans(lengths, chosen, parametersOf) {
  const span = ([label, length]) => html("a", { href: address(parametersOf(length)), "aria-current": length === chosen }, label);
  return html("p", { class: "spans" }, Object.entries(lengths).map(span));
}

export function list(heading, items) {
  const more = items.length - LISTED;
  const shown = [...items.slice(0, LISTED), more > 0 && `and ${more} more`].filter(Boolean);
  return shown.length > 0 && [html("h3", {}, heading), html("ul", {}, shown.map((item) => html("li", {}, item)))];
}

export const table = (headings, rows) =>
  html(
    "table",
    {},
    html("thead", {}, html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell) => html("td", {}, cell))))),
  );
