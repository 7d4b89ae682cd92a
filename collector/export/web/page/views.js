// Fetches and builds the view that the page's address names.
//
// A view has the panel's `content`, the `faults` whose routes the map shows, and the `chosen` links.

import { Refused, ask } from "./api.js";
import { anchor, html } from "./dom.js";
import { DEFAULT_GRID_SPAN, gridTable, worstPairs } from "./grid.js";
import { DEFAULT_PAIR_SPAN, pairView } from "./pair.js";
import * as panels from "./panels.js";
import { DEFAULT_SPAN, incidentsAt, spanBackTo, timelineStrip, timelineView } from "./timeline.js";
import * as words from "./words.js";

const AROUND_AN_INCIDENT = 60; // intervals
const DEFAULT_LINK_SPAN = 600;
const MOST_MARKED = 20;
const LISTS = { incidents: panels.incidentsView, agents: panels.agentsView };

export async function viewOf(news, asked) {
  try {
    return { faults: [], chosen: [], ...(await partsOf(news, asked)) };
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    const sentence = `${error.message[0].toUpperCase()}${error.message.slice(1)}`;
    return { content: html("p", {}, sentence), faults: [], chosen: [] };
  }
}

async function partsOf(news, asked) {
  const { link, node, incident, view, seconds, search, from, to } = asked;
  const { verdict, get } = news;
  const at = Math.min(Number(asked.at), verdict.now);
  if (view === "pairs" || (from && to)) return pairsView(news, asked);
  if (at > 0) return momentView(news, asked, at);
  if (link) {
    const span = Number(seconds) || DEFAULT_LINK_SPAN;
    const found = await get("link", { name: link, seconds: span });
    return { content: panels.linkView(news, found, span), faults: found.faults, chosen: [found.name] };
  }
  if (view === "timeline") return eventsView(news, Number(seconds));
  if (search) {
    const found = await get("links", { search });
    return { content: panels.searchView(news, search, found), chosen: found.slice(0, MOST_MARKED).map((info) => info.link) };
  }
  if (incident) return incidentView(news, incident);
  if (node) return { content: panels.nodeView(news, node), chosen: [node] };
  const content = Object.hasOwn(LISTS, view ?? "") ? LISTS[view](news, await get(view)) : panels.overview(news);
  return { content, faults: verdict.faults.slice(0, 1) };
}

async function incidentView(news, id) {
  const { verdict, get } = news;
  const found = await ask("incident", { id });
  const name = found.fault.links[0];
  const margin = AROUND_AN_INCIDENT * verdict.interval_s;
  const end = found.closed ? found.closed + margin : verdict.now;
  const history = name in verdict.links && (await get("link", { name, end, seconds: end - found.opened + margin }));
  return { content: panels.incidentView(news, found, history), faults: [found.fault], chosen: found.fault.links };
}

async function pairsView(news, { view, by: chosen, over, from, to, seconds }) {
  const by = chosen === "delay" ? "delay" : "loss";
  const gridSpan = Number(over) || DEFAULT_GRID_SPAN;
  const span = Number(seconds) || DEFAULT_PAIR_SPAN;
  const [sites, answer] = await Promise.all([
    view === "pairs" && news.get("grid", { seconds: gridSpan }),
    from && to && ask("path", { from, to, seconds: span }),
  ]);
  return {
    content: answer ? pairView(news, answer, { view, by: chosen, over, from, to }, span) : worstPairs(sites, by, gridSpan),
    grid: sites && gridTable(sites, by, gridSpan),
  };
}

// Unless a span has been chosen, it reaches back to the last incident.
async function eventsView(news, seconds) {
  let events = await news.get("timeline", { seconds: seconds || DEFAULT_SPAN });
  if (!seconds && !events.incidents.length && events.earlier) {
    events = await news.get("timeline", { seconds: spanBackTo(events.earlier.opened, events.end) });
  }
  return { content: timelineView(news, events), strip: timelineStrip(news, events) };
}

async function momentView(news, { link, node, seconds: chosenSpan }, at) {
  const { verdict, get } = news;
  const seconds = verdict.now - at < Number(chosenSpan) ? Number(chosenSpan) : spanBackTo(at, verdict.now);
  const [events, moment] = await Promise.all([get("timeline", { seconds }), get("moment", { time: at })]);
  const incidents = incidentsAt(events, at);
  const blamed = new Map(incidents.flatMap(({ fault }) => fault.links.map((name) => [name, words.toneOf(fault)])));
  const kept = new Map(Object.entries(moment.states ?? {}));
  const stateOf = (name) => blamed.get(name) ?? (news.stateOf(name) === "uncovered" ? "uncovered" : kept.get(name) ?? "unknown");
  const back = html("small", {}, "This is not the present. ", anchor({}, "Back to now"));
  const shown = {
    strip: timelineStrip(news, events, at),
    past: { headline: ["unknown", `The map as it was at ${words.clock(at, verdict.now)}`, back], stateOf },
  };
  const then = { ...news, stateOf };
  if (link) {
    const margin = AROUND_AN_INCIDENT * verdict.interval_s;
    const around = (name) => get("link", { name, end: at + margin, seconds: 2 * margin });
    let found = await around(link);
    // The collector has chosen between the link's directions by their present states.
    const bad = found.meant.find((name) => ["faulty", "suspect"].includes(stateOf(name)));
    if (bad && bad !== found.name) found = await around(bad);
    return { ...shown, content: panels.pastLinkView(then, found, at, incidents), chosen: [found.name] };
  }
  if (node) return { ...shown, content: panels.nodeView(then, node), chosen: [node] };
  const changes = events.route_changes.filter((change) => Math.abs(change.time - at) <= Math.max(seconds / 300, 2 * verdict.interval_s));
  return { ...shown, content: panels.momentView(news, moment, incidents, changes) };
}
