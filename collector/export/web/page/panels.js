// The headline and the side panel's views. Each takes what is known, and returns elements.

import { chart } from "./chart.js";
import { anchor, html, list, note, spans, table } from "./dom.js";
import * as words from "./words.js";

const SPANS = { "10 min": 600, "1 h": 3600, "6 h": 21600, "2 d": 172800 };
const EVIDENCE_IN_BRIEF = 3;
const FOUND_SHOWN = 50;
const SILENT_NAMED = 3;
const STORY_BEGINS_WITH = ["Ports", "Circuit"];
const WORST_FIRST = ["faulty", "degraded", "unknown", "healthy"];

const state = (name) => html("span", { class: `state ${name}` }, name);
const reason = (link) => link.reason && note(html("code", {}, link.reason), ` ${link.detail}`);
const pairAnchor = ({ from, to }, text) => anchor({ from, to }, text);
const described = (items = []) => [...new Set(items.map((item) => item.description))];
const since = ({ since: opened, began = opened }, now) => `since ${words.clock(began, now)} (${words.duration(now - began)})`;
const lasted = ({ opened, closed, fault }) =>
  words.duration((fault.level_shift ? closed : fault.last_seen ?? closed) - (fault.began ?? opened));

function silentAgents({ agents }) {
  const silent = Object.keys(agents).filter((name) => !agents[name]);
  const more = silent.length > SILENT_NAMED ? ` and ${(silent.length - SILENT_NAMED).toLocaleString()} more` : "";
  const told = `${words.count(silent.length, "agent")} ${silent.length > 1 ? "are" : "is"} silent`;
  return silent.length > 0 && html("small", { class: "is-urgent" }, anchor({ view: "agents" }, told), `: ${silent.slice(0, SILENT_NAMED).join(", ")}${more}`);
}

// What the headline leaves out: silent agents, plans that are no better, and unwatched traffic.
export function caveats({ verdict, plans }) {
  const isWorse = ({ name, state }) =>
    name !== verdict.plan && WORST_FIRST.indexOf(state) <= Math.min(1, WORST_FIRST.indexOf(verdict.state));
  const other = ({ name, state }) => html("small", {}, "The plan ", anchor({ plan: name }, name), ` is ${state}.`);
  return [
    silentAgents(verdict),
    verdict.plan && html("small", {}, `This is the plan ${verdict.plan}.`),
    plans.filter(isWorse).map(other),
    verdict.caveats.map((text) => html("small", {}, text)),
  ];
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
  const [symptom, ...alike] = verdict.symptoms;
  if (symptom) {
    const more = alike.length ? ` · and ${words.count(alike.length + verdict.symptoms_left_out, "more symptom")}` : "";
    return ["degraded", pairAnchor(symptom, symptom.description), html("small", {}, `${since(symptom, verdict.now)} · no link is named for it${more}`)];
  }
  if (verdict.violations.length) return ["suspect", "Some routes look bad, but no link is named", details];
  if (byState.unknown) return ["unknown", "No fault found, but some links are unknown", details];
  const loosest = Object.values(verdict.links).reduce((a, b) => ((b.loss_below ?? 0) > (a.loss_below ?? 0) ? b : a));
  return ["healthy", `Every watched link is healthy${words.bound(loosest)}`, details];
}

function evidence(heading, { kind, links }, items, most) {
  const placeAmongAlike = (item) => {
    const alike = items.filter((other) => `${other.route}` === `${item.route}`);
    return alike.length > 1 && ` (${alike.indexOf(item) + 1} of ${alike.length})`;
  };
  const isAnEnd = (node) => links.some((link) => link.replace(/#\d+$/, "").split(/--|->/).includes(node));
  const figure = (item) =>
    kind === "delay"
      ? `${item.added_delay_ms < 0 ? "" : "+"}${(item.added_delay_ms ?? 0).toFixed(1)} ms`
      : `${item.lost.toLocaleString()} of ${item.sent.toLocaleString()}`;
  const rows = items.slice(0, most).map((item) => [[words.route(item.route, isAnEnd), placeAmongAlike(item)], figure(item)]);
  return items.length > 0 && [
    html("h3", {}, heading),
    table(["route", kind === "delay" ? "above usual" : "lost"], rows),
    items.length > most && note(`and ${items.length - most} more`),
  ];
}

const place = ({ ports, description }) => [ports && html("p", {}, html("b", {}, "Ports: "), ports), description && note(description)];

const copyButton = (ticket) =>
  ticket && html("p", { "data-key": "copy" }, html("button", { type: "button", "data-copy": ticket }, "Copy as text for a ticket"));

function faultCard(fault, when, withPorts = true) {
  const placeOf = (link) => (fault.where ?? []).filter((info) => info.link === link).map(place);
  const range = fault.loss_range?.map(words.percent) ?? fault.delay_range_ms?.map(words.milliseconds);
  const facts = [when, words.certainty(fault), range && `likely ${range.join(" to ")}`];
  const lost = fault.packets_lost > 0 && `${words.count(fault.packets_lost, "measured packet")} lost`;
  return html(
    "section",
    { class: `card ${words.toneOf(fault)}`, "data-key": fault.incident },
    html("h2", {}, anchor({ incident: fault.incident }, words.culprit(fault)), ` ${words.effect(fault)}`),
    note([...facts, lost, fault.flaps > 0 && `came back ${words.count(fault.flaps, "time")}`].filter(Boolean).join(" · ")),
    withPorts && fault.links.length === 1 && placeOf(fault.links[0]),
    copyButton(fault.ticket),
    fault.remarks.map((remark) => html("p", {}, remark)),
    fault.links.length > 1 && list("Links", fault.links.map((link) => [anchor({ link }, link), placeOf(link)])),
    evidence("Accused by", fault, fault.accusing, EVIDENCE_IN_BRIEF),
    evidence("Their other links are cleared by", fault, fault.clearing, EVIDENCE_IN_BRIEF),
    html("p", { "data-key": "story" }, anchor({ incident: fault.incident }, "The whole story")),
  );
}

function charts({ history: points }, now) {
  const history = points.map((point) => ({ ...point, across: point.sent ? (point.lost - (point.excused ?? 0)) / point.sent : undefined }));
  // Loss that no link was named for shows only in the counts.
  const hasUnnamedLoss = history.some((point) => point.across > 0 && point.state !== "faulty");
  const hasAddedDelay = history.some((point) => point.added_delay_ms !== undefined);
  const drawn = [
    ...chart("Loss", history, "loss", words.percent, 0.002, now),
    ...(hasUnnamedLoss ? chart("Loss on the routes across it", history, "across", words.percent, 0.002, now) : []),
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
  const restored = topology.restored_by?.length ? `; an agent at ${topology.restored_by.join(" and ")} would help` : "";
  const suffering = (one) => [
    pairAnchor(one, one.description),
    one.incident ? [", from ", anchor({ incident: one.incident }, "this incident")] : ". No incident explains it.",
  ];
  const whyUnknown = ([link, ...others]) => [
    anchor({ link }, link),
    others.length > 0 && ` and ${others.length.toLocaleString()} more`,
    reason(verdict.links[link]),
  ];
  return [
    faults.map((fault) => faultCard(fault, since(fault, verdict.now))),
    !faults.length && [html("h2", {}, "No open incident"), note("Choose a link on the map, or search for one.")],
    list("Pairs that suffer", verdict.symptoms.map(suffering)),
    verdict.shards && note(`This is shard ${verdict.shard} of ${verdict.shards}. The other shards' links are drawn as uncovered.`),
    list("The network cannot be read, so the old plan runs on", topology.problem ? [topology.problem] : []),
    list("The routers' counters cannot be read", verdict.counters?.problem ? [verdict.counters.problem] : []),
    list("Silent agents", Object.keys(verdict.agents).filter((name) => !verdict.agents[name])),
    list("Being investigated", described(verdict.investigations)),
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
  const past = link.incidents.filter((one) => one.closed);
  const { directions } = network.links.find((one) => [one.name, ...one.directions].includes(name)) ?? {};
  const other = directions?.includes(name) && directions.find((direction) => direction !== name);
  return [
    html("h2", {}, name, " is ", state(stateOf(name)), words.bound(link)),
    note([loss !== undefined && `loss ${words.percent(loss)}`, delay !== undefined && `delay ${words.milliseconds(delay)}`].filter(Boolean).join(" · ")),
    place(link.where),
    reason(link),
    other && html("p", {}, "The other way, ", anchor({ link: other }, other), " is ", state(stateOf(other)), "."),
    link.faults.map((fault) => faultCard(fault, since(fault, verdict.now), false)),
    spans(SPANS, seconds, (length) => ({ link: name, seconds: length })),
    charts(link, verdict.now),
    past.length > 0 && [html("h3", {}, "Its past incidents"), incidentTable(past, verdict.now)],
    list("Measurements across it", link.measurements.map((one) => words.route(one.route))),
  ];
}

export function searchView({ stateOf, network }, text, links) {
  const wanted = text.toLowerCase();
  const fits = ({ name, labels = {}, addresses }) =>
    addresses.includes(wanted) || [name, ...Object.values(labels)].some((word) => word.toLowerCase().includes(wanted));
  const nodes = network.nodes.filter(fits).map(({ name }) => anchor({ node: name }, name));
  const row = (info) => [[anchor({ link: info.link }, info.link), place(info)], state(stateOf(info.link))];
  return [
    html("h2", {}, `What has “${text}”`),
    list("Nodes", nodes),
    links.length > 0 && table(["link", "state"], links.slice(0, FOUND_SHOWN).map(row)),
    links.length > FOUND_SHOWN && note(`and ${(links.length - FOUND_SHOWN).toLocaleString()} more`),
    !nodes.length && !links.length && note("No name, port, address or label has that text."),
  ];
}

export function nodeView({ stateOf, network }, name) {
  const node = network.nodes.find((one) => one.name === name);
  if (!node) return note(`There is no node “${name}”.`);
  const names = (link) => (network.directed ? link.directions : [link.name]);
  const links = network.links.filter((link) => link.ends.includes(name)).flatMap(names);
  const rows = links.map((link) => [anchor({ link }, link), state(stateOf(link))]);
  const { labels = {} } = node;
  return [html("h2", {}, name), note(Object.entries(labels).map(([key, text]) => `${key}: ${text}`).join(", ")), table(["link", "state"], rows)];
}

export function incidentView({ verdict }, { opened, closed, late, fault, story, ticket }, link) {
  const when = closed
    ? `from ${words.clock(fault.began ?? opened, verdict.now)} for ${lasted({ opened, closed, fault })}`
    : since(fault, verdict.now);
  const line = (text) => html("dd", { class: text.startsWith("- ") && "is-item" }, text);
  const part = ({ heading, lines }) => html("div", { "data-key": heading }, html("dt", {}, heading), lines.map(line));
  const isFirst = ({ heading }) => STORY_BEGINS_WITH.includes(heading);
  return [
    html("h2", {}, closed ? "A past incident" : "An open incident"),
    late && note("It was found afterwards in spooled reports, and raised no alert."),
    html(
      "section",
      { class: `card ${words.toneOf(fault)}` },
      html("h2", {}, words.culprit(fault), ` ${words.effect(fault, Boolean(closed), true)}`),
      note(when),
      copyButton(ticket),
      html("dl", { class: "story" }, story.toSorted((a, b) => isFirst(b) - isFirst(a)).map(part)),
    ),
    fault.links.length > 1 && list("Links", fault.links.map((name) => anchor({ link: name }, name))),
    link && [html("h2", {}, anchor({ link: link.name }, link.name)), charts(link, verdict.now)],
  ];
}

export function pastLinkView({ verdict, stateOf }, link, time, incidents) {
  const own = incidents.filter(({ fault }) => fault.links.includes(link.name));
  return [
    html("h2", {}, link.name, " was ", state(stateOf(link.name)), ` at ${words.clock(time, verdict.now)}`),
    place(link.where),
    list("Its incidents at that time", own.map(pastIncident)),
    charts(link, verdict.now),
    html("p", {}, anchor({ link: link.name, at: undefined }, "This link now")),
  ];
}

const pastIncident = ({ id, fault }) => [anchor({ incident: id }, words.culprit(fault)), ` ${words.effect(fault, true)}`];

export function momentView({ verdict }, { time, states }, incidents, changes) {
  const tally = Object.entries(Object.groupBy(Object.values(states ?? {}), String)).map(([name, all]) => `${all.length.toLocaleString()} ${name}`);
  const gone = Object.keys(states ?? {}).filter((link) => !Object.hasOwn(verdict.links, link));
  return [
    html("h2", {}, `At ${words.clock(time, verdict.now)}`),
    states
      ? note(`Links: ${tally.join(", ")}`)
      : note("No verdict from then is kept, so the map shows only the incidents. The collector was not running, or the history does not reach so far."),
    list("Incidents at that time", incidents.map(pastIncident)),
    list("Route changes around that time", described(changes)),
    list("Links that have left the map since", gone.map((link) => `${link} was ${states[link]}`)),
  ];
}

function incidentTable(incidents, now) {
  const row = ({ id, opened, closed, fault }) => [
    [anchor({ incident: id }, words.culprit(fault)), ` ${words.kindOf(fault)}`],
    words.clock(fault.began ?? opened, now),
    closed ? lasted({ opened, closed, fault }) : html("span", { class: "state faulty" }, "open"),
  ];
  return table(["what", "began", "lasted"], incidents.map(row));
}

export function incidentsView({ verdict }, incidents) {
  return [html("h2", {}, "Incidents"), incidents.length ? incidentTable(incidents, verdict.now) : note("There have been none.")];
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
