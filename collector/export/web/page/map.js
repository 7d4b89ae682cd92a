// The network. A link is drawn as two halves; the half at a node is the direction that leaves it.

import { html, set, svg } from "./dom.js";
import { Viewport } from "./viewport.js";

const STATES = ["uncovered", "unknown", "healthy", "suspect", "faulty"]; // the last is on top
const BADGES = { faulty: "✕", suspect: "?" };
const PARALLEL_GAP = 14;
const PICK_WITHIN = 14;
const MOST_LABELS = 150;
const READABLE_SCALE = 45;

const line = (...points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
const square = ([x, y], r) => `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}z`;
const circle = ([x, y], r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const around = (x, y, r) => [x - r, y - r, x + r, y + r];
const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

export class NetworkMap {
  #nodes = new Map();
  #links = [];
  #halves = [];
  #picture = { stateOf: () => "unknown", agents: {}, accusing: [], clearing: [], chosen: [] };
  #frame = 0;
  #ruler = document.createElement("canvas").getContext("2d");

  constructor(element, onPick) {
    this.element = element;
    this.viewport = new Viewport(element, () => this.#redraw(), (x, y) => onPick(this.#nearest(x, y)));
    this.#ruler.font = "bold 12px system-ui, sans-serif";
  }

  setNetwork(network) {
    this.#nodes = new Map(network.nodes.map((node) => [node.name, { ...node, degree: 0 }]));
    const bundles = Map.groupBy(network.links, (link) => JSON.stringify(link.ends.toSorted()));
    this.#links = [...bundles.values()].flatMap((bundle) =>
      bundle.map((link, n) => ({
        ...link,
        ends: link.ends.map((end) => this.#nodes.get(end)),
        bow: (n - (bundle.length - 1) / 2) * (link.ends[0] < link.ends[1] ? 1 : -1),
      })),
    );
    const isDirected = network.directed;
    this.#halves = this.#links.flatMap((link) =>
      link.ends.map((node, n) => ({ link, node, isDirected, name: isDirected ? link.directions[n] : link.name })),
    );
    for (const half of this.#halves) half.node.degree += 1;
    this.viewport.setPoints([...this.#nodes.values()]);
  }

  // `chosen` holds names of links and nodes; `accusing` and `clearing` hold routes.
  setPicture(picture) {
    this.#picture = picture;
    this.#redraw();
  }

  // Moves only if they are off the screen, or too small to read.
  reveal(names) {
    const points = [
      ...this.#halves.filter((half) => names.includes(half.name)).flatMap((half) => half.link.ends),
      ...names.map((name) => this.#nodes.get(name)).filter(Boolean),
    ];
    const { viewport } = this;
    if (viewport.scale < READABLE_SCALE || !points.every((point) => viewport.contains(viewport.place(point)))) {
      viewport.fit(points, 2 * READABLE_SCALE);
    }
  }

  #middle(link) {
    const [[x1, y1], [x2, y2]] = link.ends.map(this.viewport.place);
    const bow = (link.bow * PARALLEL_GAP) / (Math.hypot(x2 - x1, y2 - y1) || 1);
    return [(x1 + x2) / 2 + bow * (y1 - y2), (y1 + y2) / 2 + bow * (x2 - x1)];
  }

  #ends = (half) => [this.viewport.place(half.node), this.#middle(half.link)];

  #boxesAlong = (half) => {
    const [[x1, y1], [x2, y2]] = this.#ends(half);
    return [0.2, 0.4, 0.6, 0.8, 1].map((t) => around(x1 + t * (x2 - x1), y1 + t * (y2 - y1), 3));
  };

  #redraw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#draw();
    });
  }

  // All lines of one kind are one path, which keeps thousands of links quick.
  #draw() {
    const { place, scale, contains } = this.viewport;
    const { stateOf, agents, accusing, clearing, chosen } = this.#picture;
    const weight = Math.min(1, Math.max(0.35, scale / 70));
    this.element.style.setProperty("--weight", weight);
    this.element.classList.toggle("has-choice", chosen.length > 0);
    const path = (kind, parts) => svg("path", { class: kind, d: parts.join("") });
    const route = (nodes) => {
      const points = nodes.map((name) => this.#nodes.get(name));
      return points.every(Boolean) ? line(...points.map(place)) : "";
    };
    const byState = Map.groupBy(this.#halves, (half) => stateOf(half.name));
    const bad = Object.keys(BADGES).flatMap((state) => byState.get(state) ?? []);
    const picked = this.#halves.filter((half) => chosen.includes(half.name));
    const nodes = [...this.#nodes.values()].filter((node) => contains(place(node), 20));
    const monitors = [
      ...nodes.filter((node) => node.monitor).map((node) => [node.name, square(place(node), Math.max(4, 6.5 * weight))]),
      ...this.#links.filter((k) => k.monitor).map((k) => [k.name, square(this.#middle(k), Math.max(3, 4.5 * weight))]),
    ];
    const marks = (isUp) => monitors.filter(([name]) => (agents[name] !== false) === isUp).map(([, d]) => d);
    const badges = this.#badges(bad, stateOf);
    const important = new Set([...[...bad, ...picked].flatMap((half) => half.link.ends), ...chosen.map((name) => this.#nodes.get(name))]);

    this.element.replaceChildren(
      path("route chosen", [
        ...picked.map((half) => line(...this.#ends(half))),
        ...chosen.filter((name) => this.#nodes.has(name)).map((name) => `${line(place(this.#nodes.get(name)))}h0`),
      ]),
      path("route accusing", accusing.map(route)),
      path("route clearing", clearing.map(route)),
      ...STATES.map((state) => path(`wire ${state}`, (byState.get(state) ?? []).map((half) => line(...this.#ends(half))))),
      path("node", nodes.filter((node) => !node.monitor && !node.isGroup).map((node) => circle(place(node), 5 * weight))),
      path("node is-group", nodes.filter((node) => node.isGroup).map((node) => circle(place(node), 3 + 5 * weight))),
      path("monitor", marks(true)),
      path("monitor is-silent", marks(false)),
      ...badges.map((badge) => badge.element),
      ...this.#labels(nodes, important, [...badges.map((badge) => badge.box), ...bad.flatMap(this.#boxesAlong)], 6.5 * weight),
    );
  }

  #badges(halves, stateOf) {
    const once = halves.filter((half) => half.isDirected || half.node === half.link.ends[0]);
    return once.map((half) => {
      const [[x1, y1], [x2, y2]] = this.#ends(half);
      const back = half.isDirected ? Math.min(1, 22 / (Math.hypot(x2 - x1, y2 - y1) || 1)) : 0;
      const [x, y, state] = [x2 + back * (x1 - x2), y2 + back * (y1 - y2), stateOf(half.name)];
      const turn = `rotate(${(Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI})`;
      const element = svg(
        "g",
        { class: `badge ${state}`, transform: `translate(${x} ${y})`, "data-link": half.name },
        svg("title", {}, `${half.name}: ${state}`),
        half.isDirected && svg("path", { d: "M6 -9L22 0L6 9z", transform: turn }),
        svg("circle", { r: 10 }),
        svg("text", { y: 4 }, BADGES[state]),
      );
      return { element, box: around(x, y, 11) };
    });
  }

  // A name is shown where it covers nothing, and is nearer to its node than to any other.
  // The ends of bad links go first, and move outwards until they find room.
  #labels(nodes, important, taken, radius) {
    const { place, width, height } = this.viewport;
    const rank = (node) => 1e6 * important.has(node) + 1e3 * Boolean(node.monitor || node.isGroup) + node.degree;
    const dots = nodes.map((node) => [node, place(node)]);
    const isClear = (box, own) => dots.every(([node, [x, y]]) => node === own || !overlap(box, around(x, y, radius + 4)));
    const labels = [];
    for (const node of nodes.toSorted((a, b) => rank(b) - rank(a))) {
      node.width ??= this.#ruler.measureText(node.name).width + 4;
      const [[x, y], half] = [place(node), node.width / 2];
      const middle = Math.min(Math.max(x, half), width - half);
      const spots = (gap) => [[middle, y + gap + 8], [middle, y - gap - 8], [x + half + gap, y], [x - half - gap, y]];
      const boxes = (important.has(node) ? [2, 10, 18] : [2])
        .flatMap((gap) => spots(radius + gap))
        .map(([cx, cy]) => [cx - half, cy - 8, cx + half, cy + 8])
        .filter((box) => box[0] >= -1 && box[1] >= 0 && box[2] <= width + 1 && box[3] <= height)
        .filter((box) => !taken.some((other) => overlap(box, other)));
      const box = boxes.slice(0, 4).find((one) => isClear(one, node)) ?? (important.has(node) && boxes[0]);
      if (!box) continue;
      taken.push(box);
      const label = svg("text", { x: (box[0] + box[2]) / 2, y: box[1] + 12 }, node.name);
      set(label, { class: important.has(node) ? "label is-important" : "label" });
      if (labels.push(label) === MOST_LABELS) break;
    }
    return labels;
  }

  #nearest(x, y) {
    let [best, least] = [{}, PICK_WITHIN];
    const consider = (choice, distance) => {
      if (distance < least) [best, least] = [choice, distance];
    };
    for (const half of this.#halves) {
      const [[x1, y1], [x2, y2]] = this.#ends(half);
      const along = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2);
      const t = Math.min(1, Math.max(0, along));
      consider({ link: half.name }, Math.hypot(x1 + t * (x2 - x1) - x, y1 + t * (y2 - y1) - y));
    }
    for (const node of this.#nodes.values()) {
      const [nodeX, nodeY] = this.viewport.place(node);
      consider({ node: node.name }, Math.hypot(nodeX - x, nodeY - y) - 8);
    }
    return best;
  }
}

export function legend() {
  const entry = (name, kind, d = "M6 8H30") =>
    html("li", {}, svg("svg", { width: 36, height: 16, "aria-hidden": true }, svg("path", { class: kind, d })), name);
  return [
    ...["healthy", "faulty", "suspect", "unknown", "uncovered"].map((state) => entry(state, `wire ${state}`)),
    entry("agent", "monitor", square([24, 8], 6)),
    entry("bad route", "route accusing", "M9 8H27"),
    entry("clean route", "route clearing", "M8 8H30"),
  ];
}
