// A large map with the nodes of each site, or of any other label, drawn as one.

import { count } from "./words.js";

const WORST_FIRST = ["faulty", "suspect", "unknown", "healthy", "uncovered"];

const valueOf = (node, key) => (Object.hasOwn(node.labels ?? {}, key ?? "") ? node.labels[key] : undefined);

export function keysToFoldBy({ nodes }) {
  const keys = new Set(nodes.flatMap((node) => Object.keys(node.labels ?? {})));
  const isShared = (key) => {
    const values = nodes.map((node) => valueOf(node, key)).filter((value) => value !== undefined);
    return new Set(values).size < values.length;
  };
  return [...keys].filter(isShared).toSorted();
}

// Groups that hold a silent agent, or an end of a bad or chosen link, stay open.
export function folded(network, picture, key, opened) {
  const { stateOf, chosen, agents } = picture;
  const silent = Object.keys(agents).filter((name) => !agents[name]);
  const names = (link) => (network.directed ? link.directions : [link.name]);
  const matters = (link) => silent.includes(link.name) || names(link).some((name) => chosen.includes(name) || ["faulty", "suspect"].includes(stateOf(name)));
  const needed = new Set([...network.links.filter(matters).flatMap((link) => link.ends), ...chosen, ...silent]);
  const groups = [...Map.groupBy(network.nodes, (node) => valueOf(node, key))].filter(
    ([value, own]) => value !== undefined && value !== opened && own.length > 1 && !own.some((node) => needed.has(node.name)),
  );
  const signature = JSON.stringify([network.edition, key, groups.map(([value]) => value)]);
  if (!groups.length) return { network, picture, signature, choiceOf: (choice) => choice };

  const mean = (own, axis) => own.reduce((sum, node) => sum + node[axis], 0) / own.length;
  const nameOf = (value, own) => `${value} (${count(own.length, "node")})`;
  const standIns = new Map(groups.flatMap(([value, own]) => own.map((node) => [node.name, nameOf(value, own)])));
  const shown = (name) => standIns.get(name) ?? name;
  const nodes = [
    ...network.nodes.filter((node) => !standIns.has(node.name)),
    ...groups.map(([value, own]) => ({ name: nameOf(value, own), x: mean(own, "x"), y: mean(own, "y"), isGroup: true })),
  ];
  const isFolded = (link) => link.ends.some((end) => standIns.has(end));
  const between = network.links.filter((link) => isFolded(link) && shown(link.ends[0]) !== shown(link.ends[1]));
  const bundles = Map.groupBy(between, (link) => JSON.stringify(link.ends.map(shown).toSorted()));
  const links = [
    ...network.links.filter((link) => !isFolded(link)),
    ...[...bundles.keys()].map((name) => ({ name, ends: JSON.parse(name), directions: [name, name] })),
  ];
  const rank = (name) => WORST_FIRST.indexOf(stateOf(name));
  const worstOf = (name) => bundles.get(name)?.flatMap(names).reduce((a, b) => (rank(b) < rank(a) ? b : a)) ?? name;
  const values = new Map(groups.map(([value, own]) => [nameOf(value, own), value]));
  return {
    network: { ...network, nodes, links },
    picture: {
      ...picture,
      stateOf: (name) => stateOf(worstOf(name)),
      accusing: picture.accusing.map((route) => route.map(shown)),
      clearing: picture.clearing.map((route) => route.map(shown)),
    },
    signature,
    choiceOf: ({ link, node }) => (values.has(node) ? { open: values.get(node) } : link ? { link: worstOf(link) } : node && { node }),
  };
}
