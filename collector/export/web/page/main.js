// Asks the collector for news, and shows the view that the page's address names.

import { Refused, ask } from "./api.js";
import { address, byId, html, parameters, show } from "./dom.js";
import { folded, keysToFoldBy } from "./fold.js";
import { NetworkMap, legend } from "./map.js";
import * as panels from "./panels.js";
import { momentUnder } from "./timeline.js";
import { viewOf } from "./views.js";
import * as words from "./words.js";

const POLL_MS = 1000;
const STALE_INTERVALS = 4;
const SUGGESTIONS = 20;
const TOAST_MS = 4000;
const TABS = { Now: {}, Pairs: { view: "pairs" }, Timeline: { view: "timeline" }, Incidents: { view: "incidents" }, Agents: { view: "agents" } };

const map = new NetworkMap(byId("map"), (choice) => go(addressOf(drawn.choiceOf(choice))));
let known = null;
let drawn = { choiceOf: (choice) => choice };
let shownAddress = null;
let shownSubject = null;
let latestRequest = 0;

async function refresh() {
  const request = ++latestRequest;
  const isNewView = location.search !== shownAddress;
  try {
    // Unless a plan has been chosen, the page follows the worst.
    const verdict = await ask("verdict", { worst: 1, tickets: 1, name: parameters().link });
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
  byId("view").classList.toggle("has-grid", Boolean(grid));
  byId("grid").hidden = !grid;
  show(byId("grid"), grid);
  // On a phone the panel comes first, unless it only goes with a picture that is chosen from.
  const { link, node, from } = parameters();
  byId("view").classList.toggle("comes-first", Boolean(strip || grid) && !(link || node || from));
  scrollToANewSubject();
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

// Another span or moment of the same subject keeps the reader's place.
function scrollToANewSubject() {
  const { link, node, incident, view, search, from, to } = parameters();
  const subject = JSON.stringify([link, node, incident, view, search, from, to]);
  if (subject === shownSubject) return;
  shownSubject = subject;
  byId("panel").scrollTo({ top: 0 });
  window.scrollTo({ top: 0 });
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

// A click beside all links leaves the link, and not the past moment.
function addressOf(choice = {}) {
  const { at } = parameters();
  return address(at && !choice.link && !choice.node ? { view: "timeline", at, ...choice } : choice);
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

function offerFolding(network) {
  const keys = keysToFoldBy(network);
  byId("fold").hidden = !keys.length;
  show(byId("fold"), html("option", { value: "" }, "Not folded"), keys.map((value) => html("option", { value }, `Fold by ${value}`)));
}

// Browsers offer the clipboard's API only over HTTPS and on localhost.
async function copy(button) {
  const text = button.dataset.copy;
  let isCopied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
  if (!isCopied) {
    const field = document.body.appendChild(html("textarea", {}, text));
    field.select();
    isCopied = document.execCommand("copy");
    field.remove();
    button.focus();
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
  } else if (event.target.dataset.copy) copy(event.target);
  else if (!target && event.target.closest("#tracks")) go(address(momentUnder(byId("tracks"), event.clientX)));
});
byId("zoom").addEventListener("click", ({ target }) => target.dataset.zoom && map.viewport.zoom(Number(target.dataset.zoom)));
byId("fold").addEventListener("change", ({ target }) => go(address({ ...parameters(), fold: target.value || undefined, open: undefined })));
window.addEventListener("popstate", () => refresh());
show(byId("legend"), legend());
wireSearch();
offerPlans();
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
