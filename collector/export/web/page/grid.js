// The grid of sites by sites. A cell's colour shows its loss or delay, and its sign a symptom.

import { address, anchor, html, note, spans, table } from "./dom.js";
import * as words from "./words.js";

const SPANS = { "10 min": 600, "1 h": 3600, "1 d": 86400 };
const FIGURES_UP_TO = 14; // sites; a larger grid has no room for figures in its cells
const LISTED = 12;
const SIGNS = { faulty: "✕", degraded: "!", unknown: "?", healthy: "" };
const WORST_FIRST = Object.keys(SIGNS);
// Each colour begins at one of these.
const SCALES = {
  loss: { edges: [0.001, 0.01, 0.05, 0.2], format: words.percent },
  delay: { edges: [5, 20, 80, 200], format: words.milliseconds },
};

export const DEFAULT_GRID_SPAN = SPANS["10 min"];

function cellsOf({ sites, cells }) {
  return cells.map(([row, column, state, loss, delay, isMeasured]) => ({
    from: sites[row], to: sites[column], row, column, state, loss, delay, isMeasured,
  }));
}

function told({ from, to, state, loss, delay, isMeasured }) {
  const figures = [
    state,
    loss !== null && `${words.percent(loss)} lost`,
    delay !== null && words.milliseconds(delay),
    loss !== null && !isMeasured && "put together from its links",
  ];
  return `${from} to ${to}: ${figures.filter(Boolean).join(", ")}`;
}

export function gridTable(grid, by, seconds) {
  const { edges, format } = SCALES[by];
  const { sites } = grid;
  const isSmall = sites.length <= FIGURES_UP_TO;
  const known = new Map(cellsOf(grid).map((cell) => [cell.row * sites.length + cell.column, cell]));
  const draw = (cell) => {
    if (!cell) return html("td", { class: "same" });
    const value = cell[by];
    const level = value === null ? "none" : edges.filter((edge) => value >= edge).length;
    const text = [SIGNS[cell.state], isSmall && value !== null && format(value)].filter(Boolean).join(" ");
    const href = address({ view: "pairs", by, over: seconds, from: cell.from, to: cell.to });
    // The list beside the grid serves the keyboard, since a large grid has thousands of cells.
    const link = html("a", { href, title: told(cell), tabindex: isSmall ? undefined : -1 }, text);
    return html("td", { class: `level-${level}` }, link);
  };
  const heading = (site, scope) => html("th", { scope, title: site }, html("span", {}, site));
  const row = (site, n) => html("tr", {}, heading(site, "row"), sites.map((_, m) => draw(known.get(n * sites.length + m))));
  const key = (text, level) => html("span", {}, html("span", { class: `swatch level-${level}` }), text);
  const choice = (name) => html("a", { href: address({ view: "pairs", by: name, over: seconds }), "aria-current": name === by }, name);
  return [
    html(
      "div",
      { class: "choices" },
      html("p", { class: "spans" }, Object.keys(SCALES).map(choice)),
      spans(SPANS, seconds, (over) => ({ view: "pairs", by, over })),
      html("p", { class: "keys note" }, key(`under ${format(edges[0])}`, 0), edges.map((edge, n) => key(`from ${format(edge)}`, n + 1))),
      html("p", { class: "keys note" }, "✕ fault   ! symptom   ? unknown"),
    ),
    html(
      "div",
      { id: "cells", tabindex: 0 },
      html(
        "table",
        { class: isSmall ? "is-small" : "is-large" },
        html("thead", {}, html("tr", {}, html("th", { scope: "col" }, "from \\ to"), sites.map((site) => heading(site, "col")))),
        html("tbody", {}, sites.map(row)),
      ),
    ),
  ];
}

export function worstPairs(grid, by, seconds) {
  const order = (a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state);
  const cells = cellsOf(grid).filter((cell) => cell[by] !== null);
  const worst = cells.toSorted((a, b) => (by === "loss" && order(a, b)) || b[by] - a[by]).slice(0, LISTED);
  const row = ({ from, to, state, loss, delay }) => [
    anchor({ view: "pairs", by, over: seconds, from, to }, `${from} to ${to}`),
    html("span", { class: `state ${state}` }, state),
    loss === null ? "" : words.percent(loss),
    delay === null ? "" : words.milliseconds(delay),
  ];
  return [
    html("h2", {}, `Between sites, in the last ${words.duration(seconds)}`),
    note("A row is where packets come from, and a column where they go. Choose a cell for its chart."),
    grid.sites_left_out > 0 && note(`${words.count(grid.sites_left_out, "more site")} did not fit. 'whichlink path' answers for any of them.`),
    worst.length ? table(["the worst pairs", "state", "loss", "delay"], worst.map(row)) : note("Nothing has been measured in this time."),
  ];
}
