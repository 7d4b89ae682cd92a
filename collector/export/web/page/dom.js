// Elements are made from text and other elements, never from markup, so that names stay text.

import { patchChildren } from "./patch.js";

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

export const show = (parent, ...children) => patchChildren(parent, html("div", {}, children));

export const parameters = () => Object.fromEntries(new URLSearchParams(location.search));

// The plan and the folding last from view to view, and a past moment from link to link.
export function address(wanted = {}) {
  const { plan, fold, open, at } = parameters();
  const all = Object.entries({ plan, fold, open, at: wanted.link || wanted.node ? at : undefined, ...wanted });
  return `?${new URLSearchParams(all.filter(([, value]) => value !== undefined))}`;
}

export const note = (...text) => html("p", { class: "note" }, text);

export const anchor = (wanted, ...children) => html("a", { href: address(wanted) }, children);

// Links to the same view over other spans of time.
export function spans(lengths, chosen, parametersOf) {
  const span = ([label, length]) => html("a", { href: address(parametersOf(length)), "aria-current": length === chosen }, label);
  return html("p", { class: "spans" }, Object.entries(lengths).map(span));
}

export function list(heading, items) {
  const more = items.length - LISTED;
  const shown = [...items.slice(0, LISTED), more > 0 && `and ${more} more`].filter(Boolean);
  return shown.length > 0 && html("div", { "data-key": heading }, html("h3", {}, heading), html("ul", {}, shown.map((item) => html("li", {}, item))));
}

export const table = (headings, rows) =>
  html(
    "table",
    {},
    html("thead", {}, html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell) => html("td", {}, cell))))),
  );
