// The headline and the side panel's views. Each takes what is known, and returns elements.

import { chart } from "./chart.js";
import { address, anchor, html, note, table } from "./dom.js";
import * as words from "./words.js";

const SPANS = { "10 min": 600, "1 h": 3600, "6 h": 21600, "2 d": 172800 };
const [EVIDENCE_IN_BRIEF, LISTED, FOUND_SHOWN] = [3, 12, 50];

const state = (name) => html("span", { class: `state ${name}` }, name);
const reason = (link) => link.reason && note(html("code", {}, link.reason), ` ${link.detail}`);
const described = (items = []) => [...new Set(items.map((item) => item.description))];
const since = (fault, now) => `since ${words.clock(fault.since, now)} (${words.duration(now - fault.since)})`;

function list(heading, items) {
  const more = items.length - LISTED;
  const shown = [...items.slice(0, LISTED), more > 0 && `and ${more} more`].filter(Boolean);
  return shown.length > 0 && [html("h3", {}, heading), html("ul", {}, shown.map((item) => html("li", {}, item)))];
}

export function headline({ verdict, stateOf }) {
  const [fault, ...others] = verdict.faults;
  if (fault) {
    const more = others.length ? ` · and ${words.count(others.length, "more fault")}` : "";
    return [
      words.toneOf(fault),
      anchor({ incident: fault.incident }, words.culprit(fault)),
      ` ${words.effect(fault)}`,
      html("small", {}, `${since(fault, verdict.now)} · ${words.certainty(fault)}${more}`),
    ];
  }
  const byState = Object.groupBy(Object.keys(verdict.links), stateOf);
  const agents = Object.values(verdict.agents);
  const facts = Object.entries(byState).map(([name, links]) => `${links.length.toLocaleString()} ${name}`);
  const details = html("small", {}, `Links: ${facts.join(", ")} · ${agents.filter(Boolean).length} of ${agents.length} agents up`);
  if (!facts.length) return ["unknown", "No link has been found yet", html("small", {}, `${words.count(agents.length, "agent")} connected`)];
  if (verdict.violations.length) return ["suspect", "Some routes look bad, but no link is named", details];
  if (byState.unknown) return ["unknown", "No fault found, but some links are unknown", details];
  return ["healthy", "Every watched link is healthy", details];
}

function evidence(heading, { kind, links }, items, most) {
  const isRepeated = ({ route }) => items.filter((other) => `${other.route}` === `${route}`).length > 1;
  const isAnEnd = (node) => links.some((link) => link.replace(/#\d+$/, "").split(/--|->/).includes(node));
  const figure = (item) =>
    kind === "delay"
      ? `${item.added_delay_ms < 0 ? "" : "+"}${(item.added_delay_ms ?? 0).toFixed(1)} ms`
      : `${item.lost.toLocaleString()} of ${item.sent.toLocaleString()}`;
  const rows = items.slice(0, most).map((item) => [[words.route(item.route, isAnEnd), isRepeated(item) && ` (${item.measurement})`], figure(item)]);
  return items.length > 0 && [
    html("h3", {}, heading),
    table(["route", kind === "delay" ? "above usual" : "lost"], rows),
    items.length > most && note(`and ${items.length - most} more`),
  ];
}

const place = ({ ports, description }) => [ports && html("p", {}, html("b", {}, "Ports: "), ports), description && note(description)];

function faultCard(fault, when, withPorts = true) {
  const placeOf = (link) => (fault.where ?? []).filter((info) => info.link === link).map(place);
  const range = fault.loss_range?.map(words.percent) ?? fault.delay_range_ms?.map(words.milliseconds);
  const facts = [when, words.certainty(fault), range && `likely ${range.join(" to ")}`];
  const lost = fault.packets_lost > 0 && `${words.count(fault.packets_lost, "measured packet")} lost`;
  return html(
    "section",
    { class: `card ${words.toneOf(fault)}` },
    html("h2", {}, anchor({ incident: fault.incident }, words.culprit(fault)), ` ${words.effect(fault)}`),
    note([...facts, lost, fault.flaps > 0 && `came back ${words.count(fault.flaps, "time")}`].filter(Boolean).join(" · ")),
    withPorts && fault.links.length === 1 && placeOf(fault.links[0]),
    fault.remarks.map((remark) => html("p", {}, remark)),
    fault.links.length > 1 && list("Links", fault.links.map((link) => [anchor({ link }, link), placeOf(link)])),
    evidence("Accused by", fault, fault.accusing, EVIDENCE_IN_BRIEF),
    evidence("Their other links are cleared by", fault, fault.clearing, EVIDENCE_IN_BRIEF),
    html("p", {}, anchor({ incident: fault.incident }, "The whole story, and the text for a ticket")),
  );
}

function charts({ history }, now) {
  const hasAddedDelay = history.some((point) => point.added_delay_ms !== undefined);
  const drawn = [
    ...chart("Loss", history, "loss", words.percent, 0.002, now),
    ...chart("Delay above usual", history, "added_delay_ms", words.milliseconds, 1, now),
    ...(hasAddedDelay ? [] : chart("Delay", history, "delay_ms", words.milliseconds, 1, now)),
  ];
  return drawn.length ? drawn : note("There are no figures for this time.");
}

export function overview({ verdict, stateOf }) {
  const { topology = {}, faults } = verdict;
  const unjudged = Object.keys(verdict.links).filter((link) => stateOf(link) === "unknown");
  const { true: masked = [], false: unknown = [] } = Object.groupBy(unjudged, (link) => verdict.links[link].reason === "behind_fault");
  const byDetail = (links) => [...Map.groupBy(links, (link) => verdict.links[link].detail).values()].map(whyUnknown);
  const troubles = (isMirror) =>
    verdict.troubles.filter(({ reason }) => reason.startsWith("mirror") === isMirror).map(({ agent, detail }) => `${agent}: ${detail}`);
  const restored = topology.restored_by?.length ? `; a monitor at ${topology.restored_by.join(" and ")} would help` : "";
  const whyUnknown = ([link, ...others]) => [
    anchor({ link }, link),
    others.length > 0 && ` and ${others.length.toLocaleString()} more`,
    reason(verdict.links[link]),
  ];
  return [
    faults.map((fault) => faultCard(fault, since(fault, verdict.now))),
    !faults.length && [html("h2", {}, "No open incident"), note("Choose a link on the map, or search for one.")],
    verdict.shards && note(`This is shard ${verdict.shard} of ${verdict.shards}. The other shards' links are drawn as uncovered.`),
    list("The network cannot be read, so the old plan runs on", topology.problem ? [topology.problem] : []),
    list("The routers' counters cannot be read", verdict.counters?.problem ? [verdict.counters.problem] : []),
    list("Silent agents", Object.keys(verdict.agents).filter((name) => !verdict.agents[name])),
    list("Bad readings that are no link's fault", described(verdict.unexplained)),
    list("Selective drops, which are no link's fault", verdict.selective_drops.map((drop) => `${drop.description} (${words.percent(drop.share)})`)),
    list("Routes that have changed", described(verdict.route_changes)),
    list("Settings that no longer apply", topology.warnings ?? []),
    list("Routes that differ from the file's", described(topology.differences)),
    list("No trace gets to", topology.unreached ?? []),
    list(`No longer covered${restored}`, (topology.lost_links ?? []).map((link) => anchor({ link }, link))),
    list("Mirror problems, which are no link's fault", troubles(true)),
    list("Agents in trouble", troubles(false)),
    list("Links that a named fault hides", byDetail(masked)),
    list("Unknown links, and why", byDetail(unknown)),
  ];
}

export function linkView({ verdict, stateOf, network }, link, seconds) {
  const { name, loss, delay_ms: delay } = link;
  const { directions } = network.links.find((one) => [one.name, ...one.directions].includes(name)) ?? {};
  const other = directions?.includes(name) && directions.find((direction) => direction !== name);
  const span = ([label, length]) =>
    html("a", { href: address({ link: name, seconds: length }), "aria-current": length === seconds }, label);
  return [
    html("h2", {}, name, " is ", state(stateOf(name))),
    note([loss !== undefined && `loss ${words.percent(loss)}`, delay !== undefined && `delay ${words.milliseconds(delay)}`].filter(Boolean).join(" · ")),
    place(link.where),
    reason(link),
    other && html("p", {}, "The other way, ", anchor({ link: other }, other), " is ", state(stateOf(other)), "."),
    link.faults.map((fault) => faultCard(fault, since(fault, verdict.now), false)),
    html("p", { class: "spans" }, Object.entries(SPANS).map(span)),
    charts(link, verdict.now),
    list("Measurements across it", link.measurements.map((one) => words.route(one.route))),
  ];
}

export function searchView({ stateOf, network }, text, links) {
  const wanted = text.toLowerCase();
  const fits = ({ name, labels = {} }) => [name, ...Object.values(labels)].some((word) => word.toLowerCase().includes(wanted));
  const nodes = network.nodes.filter(fits).map(({ name }) => anchor({ node: name }, name));
  const row = (info) => [[anchor({ link: info.link }, info.link), place(info)], state(stateOf(info.link))];
  return [
    html("h2", {}, `What has “${text}”`),
    list("Nodes", nodes),
    links.length > 0 && table(["link", "state"], links.slice(0, FOUND_SHOWN).map(row)),
    links.length > FOUND_SHOWN && note(`and ${(links.length - FOUND_SHOWN).toLocaleString()} more`),
    !nodes.length && !links.length && note("No name, port or label has that text."),
  ];
}

export function nodeView({ stateOf, network }, name) {
  const names = (link) => (network.directed ? link.directions : [link.name]);
  const links = network.links.filter((link) => link.ends.includes(name)).flatMap(names);
  const rows = links.map((link) => [anchor({ link }, link), state(stateOf(link))]);
  const { labels = {} } = network.nodes.find((node) => node.name === name);
  return [html("h2", {}, name), note(Object.entries(labels).map(([key, text]) => `${key}: ${text}`).join(", ")), table(["link", "state"], rows)];
}

export function incidentView({ verdict }, { opened, closed, late, fault, story, ticket }, link) {
  const when = closed
    ? `from ${words.clock(opened, verdict.now)} for ${words.duration(closed - opened)}`
    : since(fault, verdict.now);
  const line = (text) => html("dd", { class: text.startsWith("- ") && "is-item" }, text);
  return [
    html("h2", {}, closed ? "A past incident" : "An open incident"),
    late && note("It was found afterwards in spooled reports, and raised no alert."),
    html(
      "section",
      { class: `card ${words.toneOf(fault)}` },
      html("h2", {}, words.culprit(fault), ` ${words.effect(fault, Boolean(closed))}`),
      note(when),
      html("p", {}, html("button", { type: "button", "data-copy": ticket }, "Copy as text for a ticket")),
      html("dl", { class: "story" }, story.map(({ heading, lines }) => [html("dt", {}, heading), lines.map(line)])),
    ),
    fault.links.length > 1 && list("Links", fault.links.map((name) => anchor({ link: name }, name))),
    link && [html("h2", {}, anchor({ link: link.name }, link.name)), charts(link, verdict.now)],
  ];
}

export function momentView({ verdict }, { time, states }, incidents, changes) {
  const tally = Object.entries(Object.groupBy(Object.values(states ?? {}), String)).map(([name, all]) => `${all.length.toLocaleString()} ${name}`);
  const gone = Object.keys(states ?? {}).filter((link) => !Object.hasOwn(verdict.links, link));
  return [
    html("h2", {}, `At ${words.clock(time, verdict.now)}`),
    states
      ? note(`Links: ${tally.join(", ")}`)
      : note("No verdict from then is kept, so the map shows only the incidents. The collector was not running, or the history does not reach so far."),
    list("Incidents at that time", incidents.map(({ id, fault }) => [anchor({ incident: id }, words.culprit(fault)), ` ${words.effect(fault, true)}`])),
    list("Route changes around that time", described(changes)),
    list("Links that have left the map since", gone.map((link) => `${link} was ${states[link]}`)),
  ];
}

export function incidentsView({ verdict }, incidents) {
  const row = ({ id, opened, closed, fault }) => [
    [anchor({ incident: id }, words.culprit(fault)), ` ${words.kindOf(fault)}`],
    words.clock(opened, verdict.now),
    closed ? words.duration(closed - opened) : html("span", { class: "state faulty" }, "open"),
  ];
  return [
    html("h2", {}, "Incidents"),
    incidents.length ? table(["what", "began", "lasted"], incidents.map(row)) : note("There have been none."),
  ];
}

export function agentsView({ verdict }, agents) {
  const silence = (agent) => (agent.last_heard ? `silent ${words.duration(verdict.now - agent.last_heard)}` : "never heard");
  const row = (agent) => [
    agent.name,
    html("span", { class: `state ${agent.up ? "healthy" : "faulty"}` }, agent.up ? "up" : silence(agent)),
    agent.clock_offset_s === undefined ? "" : `${Math.round(1000 * agent.clock_offset_s) || 0} ms`,
    agent.spooled.toLocaleString(),
    (agent.frames.dropped ?? 0).toLocaleString(),
  ];
  const troubles = list("What they report", verdict.troubles.map(({ agent, detail }) => `${agent}: ${detail}`));
  const ordered = agents.toSorted((a, b) => a.up - b.up);
  return [html("h2", {}, "Agents"), table(["agent", "state", "clock", "spooled", "drops"], ordered.map(row)), troubles];
}
