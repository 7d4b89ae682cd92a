// One figure of a link over time. Bands show when it was faulty or suspect.

import { html, svg } from "./dom.js";
import { clock } from "./words.js";

export const WIDTH = 390;
export const HEIGHT = 116;
export const TOP = 8;
export const BOTTOM = 96;
const LEFT = 58;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export const scales = (start, end, low, high) => ({
  x: (time) => LEFT + ((WIDTH - LEFT - 2) * (time - start)) / (end - start),
  y: (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low),
});

export function axes(start, end, low, high, format, now) {
  const { y } = scales(start, end, low, high);
  return [
    [low, (low + high) / 2, high].map((value) => [
      svg("path", { class: "grid", d: `M${LEFT} ${y(value)}H${WIDTH}` }),
      svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    svg("text", { x: LEFT, y: HEIGHT - 4 }, clock(start, now)),
    svg("text", { x: WIDTH, y: HEIGHT - 4, "text-anchor": "end" }, clock(end, now)),
  ];
}

export function chart(title, history, key, format, least, now) {
  const values = history.map((point) => point[key]).filter((value) => value !== undefined);
  if (history.length < 2 || !values.length) return [];
  const [start, end] = [history[0].time, history.at(-1).time];
  const [low, high] = [Math.min(0, ...values), Math.max(least, ...values)];
  const { x, y } = scales(start, end, low, high);
  const step = median(history.slice(1).map((point, n) => point.time - history[n].time));

  let line = "";
  const bands = { faulty: "", suspect: "" };
  history.forEach((point, n) => {
    const before = history[n - 1];
    if (point[key] !== undefined) {
      const isJoined = before?.[key] !== undefined && point.time - before.time < 2.5 * step;
      line += `${isJoined ? "L" : "M"}${x(point.time).toFixed(1)} ${y(point[key]).toFixed(1)}h0`;
    }
    if (point.state in bands) {
      bands[point.state] += `M${x(Math.max(start, point.time - step))} ${TOP}H${x(point.time)}V${BOTTOM}H${x(Math.max(start, point.time - step))}z`;
    }
  });
  const summary = `${title}: last ${format(values.at(-1))}, at most ${format(Math.max(...values))}`;
  return [
    html("h3", {}, title),
    svg(
      "svg",
      { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": summary },
      Object.entries(bands).map(([state, d]) => d && svg("path", { class: `band ${state}`, d })),
      axes(start, end, low, high, format, now),
      svg("path", { class: "series", d: line }),
    ),
  ];
}
