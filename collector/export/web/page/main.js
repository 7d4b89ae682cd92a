// Asks the collector for news, and shows the view that the page's address names.

import { address, anchor, byId, html, show } from "./dom.js";
import { folded, keysToFoldBy } from "./fold.js";
import { DEFAULT_GRID_SPAN, gridTable, worstPairs } from "./grid.js";
import { NetworkMap, legend } from "./map.js";
import { DEFAULT_PAIR_SPAN, pairView } from "./pair.js";
import * as panels from "./panels.js";
import { DEFAULT_SPAN, incidentsAt, momentUnder, timelineStrip, timelineView } from "./timeline.js";
import * as words from "./words.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 8000;
const STALE_INTERVALS = 4;
const AROUND_AN_INCIDENT = 60; // intervals
const SUGGESTIONS = 20;
const TOAST_MS = 4000;
const TABS = { Now: {}, Pairs: { view: "pairs" }, Timeline: { view: "timeline" }, Incidents: { view: "incidents" }, Agents: { view: "agents" } };

const map = new NetworkMap(byId("map"), (choice) => go(address(drawn.choiceOf(choice))));
const parameters = () => Object.fromEntries(new URLSearchParams(location.search));
let known = null;
let drawn = { choiceOf: (choice) => choice };
let shownAddress = null;
let latestRequest = 0;

class Refused extends Error {}

async function ask(route, query = {}) {
  const url = new URL(`api/v1/${route}${address(query)}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 404) throw new Refused((await response.json()).error);
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

async function refresh() {
  const request = ++latestRequest;
  const isNewView = location.search !== shownAddress;
  try {
    // Unless a plan has been chosen, the page follows the worst.
    const verdict = await ask("verdict", { worst: 1, name: parameters().link });
    const get = (route, query) => ask(route, { ...query, plan: verdict.plan ?? parameters().plan });
    const isSamePlan = known?.network.edition === verdict.topology.edition;
    const network = isSamePlan ? known.network : await get("network");
    const uncovered = new Set(network.uncovered);
    const stateOf = (link) => {
      const state = verdict.links[link]?.state ?? (verdict.shards ? "uncovered" : "unknown");
      return state === "unknown" && uncovered.has(link) ? "uncovered" : state;
    };
    const plans = verdict.plan ? await ask("plans") : [];
    const news = { verdict, network, plans, stateOf, get };
    const isStale = document.body.classList.contains("is-stale");
    const isNew = isNewView || !isSamePlan || isStale || verdict.interval !== known.verdict.interval;
    const view = isNew && (await viewOf(news, parameters()));
    if (request !== latestRequest) return;
    if (!isSamePlan) offerFolding(network);
    if (view) render(news, view, isNewView);
    [known, shownAddress] = [news, location.search];
    const age = verdict.now - (verdict.interval + 1) * verdict.interval_s;
    const hasStopped = age > STALE_INTERVALS * verdict.interval_s;
    markStale(hasStopped && `The collector has judged nothing for ${words.duration(age)}.`, "Read its log, and restart it if it hangs.");
  } catch (error) {
    const last = known ? ` What you see is from ${words.clock(known.verdict.now, Date.now() / 1000)}.` : "";
    if (error instanceof Refused) markStale(error.message);
    else markStale(`The collector does not answer.${last}`, "Check that it runs, and read its log. Until it is back, it raises no alerts.");
  }
}

async function viewOf(news, { link, node, incident, view, seconds, search, at, from, to }) {
  const { verdict, network, get } = news;
  try {
    if (view === "pairs" || (from && to)) return await pairsView(news, parameters());
    if (link) {
      const span = Number(seconds) || 600;
      const found = await get("link", { name: link, seconds: span });
      return { content: panels.linkView(news, found, span), faults: found.faults, chosen: [link] };
    }
    if (view === "timeline") return await pastView(news, Number(seconds) || DEFAULT_SPAN, Number(at));
    if (search) {
      const found = await get("links", { search });
      return { content: panels.searchView(news, search, found), faults: [], chosen: found.slice(0, SUGGESTIONS).map((info) => info.link) };
    }
    if (incident) {
      const found = await ask(`incidents/${encodeURIComponent(incident)}`);
      const [name, margin] = [found.fault.links[0], AROUND_AN_INCIDENT * verdict.interval_s];
      const end = found.closed ? found.closed + margin : verdict.now;
      const history = name in verdict.links && (await get("link", { name, end, seconds: end - found.opened + margin }));
      return { content: panels.incidentView(news, found, history), faults: [found.fault], chosen: found.fault.links };
    }
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    return { content: html("p", {}, error.message), faults: [], chosen: [] };
  }
  if (network.nodes.some((one) => one.name === node)) {
    return { content: panels.nodeView(news, node), faults: [], chosen: [node] };
  }
  const lists = { incidents: panels.incidentsView, agents: panels.agentsView };
  const content = Object.hasOwn(lists, view ?? "") ? lists[view](news, await get(view)) : panels.overview(news);
  return { content, faults: verdict.faults.slice(0, 1), chosen: [] };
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
    faults: [],
    chosen: [],
  };
}

async function pastView(news, seconds, at) {
  const { get } = news;
  const [events, moment] = await Promise.all([get("timeline", { seconds }), at > 0 && get("moment", { time: at })]);
  const shown = { strip: timelineStrip(news, events, at), faults: [], chosen: [] };
  if (!moment) return { ...shown, content: timelineView(news, events) };
  const incidents = incidentsAt(events, at);
  const changes = events.route_changes.filter((change) => Math.abs(change.time - at) <= Math.max(seconds / 300, 2 * news.verdict.interval_s));
  const blamed = new Map(incidents.flatMap(({ fault }) => fault.links.map((link) => [link, words.toneOf(fault)])));
  const kept = new Map(Object.entries(moment.states ?? {}));
  const back = html("small", {}, "This is not the present. ", anchor({}, "Back to now"));
  return {
    ...shown,
    content: panels.momentView(news, moment, incidents, changes),
    past: {
      headline: ["unknown", `The map as it was at ${words.clock(at, news.verdict.now)}`, back],
      stateOf: (link) => blamed.get(link) ?? (news.stateOf(link) === "uncovered" ? "uncovered" : kept.get(link) ?? "unknown"),
    },
  };
}

function render(news, { content, faults, chosen, strip, grid, past }, isNewView) {
  const { verdict, network } = news;
  const [tone, ...headline] = past?.headline ?? panels.headline(news);
  byId("headline").className = tone;
  show(byId("headline"), headline, panels.caveats(news));
  document.title = `${verdict.faults.length ? `${words.culprit(verdict.faults[0])} ${verdict.faults[0].kind} · ` : ""}whichlink`;
  byId("simulated").hidden = !verdict.simulated;
  const isCurrent = (query) => !chosen.length && query.view === parameters().view;
  const tab = ([name, query]) => html("a", { href: address(query), "aria-current": isCurrent(query) && "page" }, name);
  show(byId("tabs"), Object.entries(TABS).map(tab));
  show(byId("panel"), content);
  byId("timeline").hidden = !strip;
  show(byId("timeline"), strip);
  showGrid(grid);
  const routes = (side) => faults.flatMap((fault) => fault[side].map((item) => item.route));
  const { stateOf } = past ?? news;
  const picture = { stateOf, agents: past ? {} : verdict.agents, chosen, accusing: routes("accusing"), clearing: routes("clearing") };
  const before = drawn.signature;
  drawn = folded(network, picture, parameters().fold, parameters().open);
  if (drawn.signature !== before) map.setNetwork(drawn.network);
  map.setPicture(drawn.picture);
  byId("fold").value = parameters().fold ?? "";
  if (isNewView) map.reveal(chosen);
}

// A new drawing must not lose the reader's place in a large grid.
function showGrid(grid) {
  const { scrollLeft: left, scrollTop: top } = byId("cells") ?? {};
  byId("view").classList.toggle("has-grid", Boolean(grid));
  byId("grid").hidden = !grid;
  show(byId("grid"), grid);
  byId("cells")?.scrollTo({ left, top });
}

function markStale(message, advice) {
  if (message) {
    byId("headline").className = "unknown";
    show(byId("headline"), "The network's state is unknown", advice && html("small", {}, advice));
  }
  document.body.classList.toggle("is-stale", Boolean(message));
  byId("stale").hidden = !message;
  show(byId("stale"), message);
}

function go(target) {
  history.pushState(null, "", target);
  refresh();
}

function matches(text) {
  const wanted = text.trim().toLowerCase();
  const all = [
    ...(known?.network.nodes ?? []).map((node) => ["node", node.name]),
    ...Object.keys(known?.verdict.links ?? {}).map((link) => ["link", link]),
  ];
  const found = all.filter(([, name]) => wanted && name.toLowerCase().includes(wanted));
  return found.toSorted((a, b) => (b[1] === text) - (a[1] === text) || a[1].length - b[1].length);
}

function wireSearch() {
  const query = byId("query");
  query.addEventListener("input", () => {
    show(byId("names"), matches(query.value).slice(0, SUGGESTIONS).map(([, value]) => html("option", { value })));
  });
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    const [best] = matches(query.value);
    const text = query.value.trim();
    if (!text) return;
    // A text that is only part of a name may also be a port or a label, so all that fit are listed.
    go(address(best?.[1].toLowerCase() === text.toLowerCase() ? Object.fromEntries([best]) : { search: text }));
    byId("panel").focus({ preventScroll: true });
  });
  document.addEventListener("keydown", (event) => {
    if (event.key === "/" && event.target !== query) {
      event.preventDefault();
      query.select();
    } else if (event.key === "Escape" && event.target !== query) go(address());
  });
}

function wireTheme() {
  const root = document.documentElement;
  if (localStorage.theme) root.dataset.theme = localStorage.theme;
  byId("theme").addEventListener("click", () => {
    const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    localStorage.theme = root.dataset.theme = (root.dataset.theme ?? preferred) === "dark" ? "light" : "dark";
  });
}

function offerFolding(network) {
  const keys = keysToFoldBy(network);
  byId("fold").hidden = !keys.length;
  show(byId("fold"), html("option", { value: "" }, "Not folded"), keys.map((value) => html("option", { value }, `Fold by ${value}`)));
}

// Browsers offer the clipboard's API only over HTTPS and on localhost.
async function copy(text) {
  let isCopied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
  if (!isCopied) {
    const field = document.body.appendChild(html("textarea", {}, text));
    field.select();
    isCopied = document.execCommand("copy");
    field.remove();
  }
  show(byId("toast"), isCopied ? "Copied." : "The browser does not allow copying. 'whichlink explain' prints the same text.");
  setTimeout(() => show(byId("toast")), TOAST_MS);
}

async function offerPlans() {
  const plans = await ask("plans").catch(() => []);
  const choice = byId("plans");
  const option = ({ name }) => html("option", { value: name, selected: name === parameters().plan }, name);
  show(choice, html("option", { value: "" }, "The worst plan"), plans.map(option));
  choice.hidden = plans.length < 2;
  choice.addEventListener("change", () => go(`?${new URLSearchParams(choice.value ? { plan: choice.value } : {})}`));
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("a[href^='?']");
  if (target && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
    event.preventDefault();
    go(target.getAttribute("href"));
  } else if (event.target.dataset.copy) copy(event.target.dataset.copy);
  else if (!target && event.target.closest("#tracks")) go(address(momentUnder(byId("tracks"), event.clientX)));
});
byId("zoom").addEventListener("click", ({ target }) => target.dataset.zoom && map.viewport.zoom(Number(target.dataset.zoom)));
byId("fold").addEventListener("change", ({ target }) => go(address({ ...parameters(), fold: target.value || undefined, open: undefined })));
window.addEventListener("popstate", () => refresh());
show(byId("legend"), legend());
wireSearch();
wireTheme();
offerPlans();
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
