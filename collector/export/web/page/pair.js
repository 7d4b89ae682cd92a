// One pair over time: the spread of its delay and its loss, with incidents and route changes.

import { HEIGHT, TOP, BOTTOM, WIDTH, axes, scales } from "./chart.js";
import { anchor, html, list, note, spans, svg } from "./dom.js";
import * as words from "./words.js";

const SPANS = { "1 h": 3600, "1 d": 86400, "1 week": 604800, "1 month": 2592000, "1 year": 31536000 };
const THINNEST = 1.5; // so that the shortest event stays visible on the longest chart
const LEAST_LOSS = 0.002;
const LEAST_DELAY_MS = 1;

export const DEFAULT_PAIR_SPAN = SPANS["1 h"];

const lossOf = (point) => (point.sent ? (point.lost - point.excused) / point.sent : 0);
const highOf = (point) => point.p99_delay_ms ?? point.delay_ms + Math.max(0, point.added_delay_ms ?? 0);

function box(from, to, top, bottom) {
  const right = Math.max(to, from + THINNEST);
  return `M${from.toFixed(1)} ${top.toFixed(1)}H${right.toFixed(1)}V${bottom.toFixed(1)}H${from.toFixed(1)}z`;
}

function marks({ start, end, incidents, routes }, x) {
  const at = (time) => x(Math.min(end, Math.max(start, time)));
  const first = Math.min(...routes.map((one) => one.start));
  const last = Math.max(...routes.map((one) => one.end));
  const changes = routes.flatMap((one) => [
    one.start > first && [one.start, `now over ${words.route(one.route) || "an unknown route"}`],
    one.end < last && [one.end, `no longer over ${words.route(one.route) || "an unknown route"}`],
  ]);
  const band = ({ opened, closed, fault }) =>
    svg(
      "path",
      { class: "band faulty incident", d: box(at(fault.began ?? opened), at(closed ? fault.last_seen ?? closed : end), TOP, BOTTOM) },
      svg("title", {}, `${words.culprit(fault)} ${words.effect(fault, true)}`),
    );
  const line = ([time, title]) => svg("path", { class: "change", d: `M${at(time).toFixed(1)} ${TOP}V${BOTTOM}` }, svg("title", {}, title));
  return [incidents.map(band), changes.filter(Boolean).map(line)];
}

function drawing(title, summary, answer, range, format, now, draw) {
  const { x, y } = scales(answer.start, answer.end, ...range);
  const column = (point, top, bottom) =>
    box(x(Math.max(answer.start, point.time)), x(Math.min(answer.end, point.time + answer.point_s)), y(top), y(bottom));
  return [
    html("h3", {}, title),
    svg(
      "svg",
      { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title}: ${summary}` },
      axes(answer.start, answer.end, ...range, format, now),
      marks(answer, x),
      draw(column, x, y),
    ),
  ];
}

function delayChart(answer, now) {
  const points = answer.points.filter((point) => point.delay_ms !== null);
  if (!points.length) return [];
  const lowOf = (point) => point.min_delay_ms ?? point.delay_ms;
  const range = [Math.min(0, ...points.map(lowOf)), Math.max(LEAST_DELAY_MS, ...points.map(highOf))];
  const title = `${answer.round_trips ? "Round trip" : "Delay"}: the median, and from the least to the 99th percentile`;
  return drawing(title, `at most ${words.milliseconds(Math.max(...points.map(highOf)))}`, answer, range, words.milliseconds, now, (column, x, y) => {
    const step = (point, n) => {
      const isJoined = n > 0 && point.time - points[n - 1].time < 1.5 * answer.point_s;
      const middle = Math.min(answer.end, Math.max(answer.start, point.time + answer.point_s / 2));
      return `${isJoined ? "L" : "M"}${x(middle).toFixed(1)} ${y(point.delay_ms).toFixed(1)}h0`;
    };
    return [
      svg("path", { class: "spread", d: points.map((point) => column(point, highOf(point), lowOf(point))).join("") }),
      svg("path", { class: "series", d: points.map(step).join("") }),
    ];
  });
}

function lossChart(answer, now) {
  const worstOf = (point) => Math.max(point.worst_loss ?? 0, lossOf(point));
  const worst = Math.max(0, ...answer.points.map(worstOf));
  const lossy = answer.points.filter(worstOf);
  const title = "Loss: in the worst interval (pale), and in all";
  return drawing(title, `at most ${words.percent(worst)}`, answer, [0, Math.max(LEAST_LOSS, worst)], words.percent, now, (column) => [
    svg("path", { class: "measured", d: answer.points.map((point) => column(point, 0, 0)).join("") }),
    svg("path", { class: "loss is-worst", d: lossy.map((point) => column(point, worstOf(point), 0)).join("") }),
    svg("path", { class: "loss", d: lossy.map((point) => column(point, lossOf(point), 0)).join("") }),
  ]);
}

function facts(answer) {
  const usually = (value, format) => (value === null ? "" : ` (usually ${format(value)})`);
  const others = answer.round_trips ? "the far end's limit on its replies" : "a filter or a mirror";
  const lost = answer.lost - answer.excused;
  return [
    `Lost ${lost.toLocaleString()} of ${words.count(answer.sent, "packet")}: ${words.percent(lossOf(answer))}${usually(answer.usual_loss, words.percent)}.`,
    answer.delay_ms !== null && `The delay was ${words.milliseconds(answer.delay_ms)}${usually(answer.usual_delay_ms, words.milliseconds)}.`,
    answer.excused > 0 && `${answer.excused.toLocaleString()} more went missing, which is put down to ${others}.`,
    answer.doubted > 0 && answer.state === "unknown" && `${answer.doubted.toLocaleString()} of the lost packets may be due to ${others}.`,
    !answer.measured && "Where this pair was not measured itself, the figures are put together from the links on its route.",
    answer.pairs > 1 && `This is the worst of ${answer.pairs} pairs of nodes at these sites.`,
    answer.profile && `The figures are those of the profile ${answer.profile}.`,
  ];
}

export function pairView({ verdict }, answer, query, seconds) {
  const { now } = verdict;
  const incident = ({ id, opened, fault }) => [
    anchor({ incident: id }, words.culprit(fault)),
    ` ${words.effect(fault, true)}, at ${words.clock(fault.began ?? opened, now)}`,
  ];
  const route = (one) => `${words.route(one.route) || "another than the planned one"}, from ${words.clock(Math.max(answer.start, one.start), now)}`;
  return [
    html("h2", {}, `${answer.from} to ${answer.to}: `, html("span", { class: `state ${answer.state}` }, answer.state)),
    spans(SPANS, seconds, (length) => ({ ...query, seconds: length })),
    answer.sent > 0
      ? [note(facts(answer).filter(Boolean).join(" ")), delayChart(answer, now), lossChart(answer, now)]
      : note("Nothing was measured on its route in this time."),
    list("Incidents on its route", answer.incidents.map(incident)),
    list("Routes", answer.routes.map(route)),
    list("Links of which nothing is known", answer.unknown_links.map((link) => anchor({ link }, link))),
  ];
}
