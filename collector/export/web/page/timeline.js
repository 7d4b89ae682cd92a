// What has happened to all links over a span of time: a row for each link that had an incident.

import { address, anchor, html, note, spans, svg, table } from "./dom.js";
import * as words from "./words.js";

const SPANS = { "1 h": 3600, "6 h": 21600, "2 d": 172800, "7 d": 604800, "30 d": 2592000 };
const [ROW, AXIS, MOST_ROWS, LISTED] = [34, 22, 30, 40];

export const DEFAULT_SPAN = SPANS["6 h"];

// Returns the usual span, or the shortest one that reaches back to this time.
export function spanBackTo(time, now) {
  const needed = Math.ceil(1.05 * (now - time));
  return Object.values(SPANS).find((span) => span >= Math.max(DEFAULT_SPAN, needed)) ?? needed;
}

const shapeOf = (fault) => (fault.short ? "outage" : fault.level_shift ? "shift" : "incident");
const lasts = ({ opened, closed }, time, margin) => opened - margin <= time && time <= (closed ?? Infinity) + margin;

export function incidentsAt({ incidents, start, end }, time) {
  return incidents.filter((one) => lasts(one, time, one.fault.short ? (end - start) / 300 : 0));
}

export function timelineStrip({ verdict }, { start, end, incidents, symptoms, route_changes: changes }, at) {
  const seconds = Math.round(end - start);
  const share = (time) => (100 * (Math.max(start, time) - start)) / (end - start);
  const x = (time) => `${share(time).toFixed(2)}%`;
  const mark = (shape, from, to, y, title) => {
    const isSpan = ["incident", "shift", "symptom"].includes(shape);
    const time = isSpan ? (Math.max(start, from) + to) / 2 : from;
    const bar = isSpan && svg("rect", { x: x(from), y: y - 5, width: `${Math.max(0.4, share(to) - share(from)).toFixed(2)}%`, height: 10 });
    const sign = { outage: "M0 -7L6 5H-6z", shift: "M0 -7L7 0L0 7L-7 0z", route: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0 -10 0" }[shape];
    const head = sign && svg("svg", { x: x(shape === "shift" ? to : from), y, overflow: "visible" }, svg("path", { d: sign }));
    const href = address({ view: "timeline", seconds, at: Math.round(time) });
    return svg("a", { class: `mark ${shape}`, href, "aria-label": title }, svg("title", {}, title), bar, head);
  };
  const told = ({ opened, fault }) => `${words.culprit(fault)}: ${words.kindOf(fault)} at ${words.clock(opened, verdict.now)}`;
  const bySubject = [...Map.groupBy(incidents, (one) => words.culprit(one.fault))];
  const rows = [
    ...bySubject.slice(0, MOST_ROWS - 1),
    ...(bySubject.length >= MOST_ROWS ? [["All other links", bySubject.slice(MOST_ROWS - 1).flatMap(([, own]) => own)]] : []),
  ].map(([name, own]) => [name, (y) => own.map((one) => mark(shapeOf(one.fault), one.opened, one.closed ?? end, y, told(one)))]);
  const suffered = (y) => symptoms.map((one) => mark("symptom", one.began, one.last_seen, y, one.description));
  if (symptoms.length) rows.unshift(["Symptoms that no incident explains", suffered]);
  if (changes.length) rows.unshift(["Route changes", (y) => changes.map((one) => mark("route", one.time, one.time, y, one.description))]);

  const height = AXIS + ROW * Math.max(1, rows.length);
  const row = ([name, marks], n) => {
    const y = AXIS + ROW * n + 25;
    return [svg("text", { x: 0, y: y - 10 }, name), svg("line", { x1: 0, x2: "100%", y1: y, y2: y }), marks(y)];
  };
  const tick = (part, side) => svg("text", { class: "time", x: `${100 * part}%`, y: 13, "text-anchor": side }, words.brief(start + part * seconds, seconds));
  const key = (shape, sign, name) => html("span", {}, html("span", { class: `mark ${shape}` }, sign), ` ${name}`);
  return [
    spans(SPANS, seconds, (length) => ({ view: "timeline", seconds: length })),
    html("p", { class: "keys note" }, key("incident", "▬", "incident"), key("symptom", "▬", "symptom"), key("outage", "▲", "short outage"), key("shift", "◆", "level shift"), key("route", "●", "route change")),
    svg(
      "svg",
      { id: "tracks", height, "data-start": start, "data-seconds": seconds },
      [tick(0, "start"), tick(0.5, "middle"), tick(1, "end")],
      rows.length ? rows.map(row) : svg("text", { x: 0, y: AXIS + 20 }, "Nothing has happened in this time."),
      at && at >= start && svg("line", { class: "moment", x1: x(at), x2: x(at), y1: AXIS - 4, y2: height }),
    ),
  ];
}

export function momentUnder(tracks, clientX) {
  const [box, seconds] = [tracks.getBoundingClientRect(), Number(tracks.dataset.seconds)];
  const at = Math.round(Number(tracks.dataset.start) + (seconds * (clientX - box.left)) / box.width);
  return { view: "timeline", seconds, at };
}

export function timelineView({ verdict }, { start, end, incidents, symptoms, route_changes: changes, is_cut: isCut, earlier }) {
  const seconds = Math.round(end - start);
  const incidentOf = ({ id, fault }) => [anchor({ incident: id }, words.culprit(fault)), ` ${words.kindOf(fault)}`];
  const momentOf = (time, span) => anchor({ view: "timeline", seconds: span, at: Math.ceil(time + verdict.interval_s) }, words.clock(time, verdict.now));
  const events = [
    ...incidents.map((one) => [one.opened, incidentOf(one)]),
    ...symptoms.map(({ began, worst, description }) => [began, anchor({ from: worst.from, to: worst.to, seconds }, description)]),
    ...changes.map(({ time, description }) => [time, description]),
  ].toSorted(([a], [b]) => b - a);
  const row = ([time, what]) => [what, momentOf(time, seconds)];
  return [
    html("h2", {}, `The last ${words.duration(seconds)}`),
    note("Choose a moment on the timeline to see the map as it was."),
    events.length > 0 && table(["what", "when"], events.slice(0, LISTED).map(row)),
    events.length > LISTED && note(`and ${(events.length - LISTED).toLocaleString()} more`),
    earlier && html("p", {}, "The last incident before this time: ", incidentOf(earlier), ", at ", momentOf(earlier.opened, spanBackTo(earlier.opened, end)), "."),
    isCut && note("There are too many events in this time, so the oldest are left out."),
  ];
}
