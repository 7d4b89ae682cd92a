// Figures and faults, for a person.

export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;

export const milliseconds = (ms) => `${Number(ms.toPrecision(3))} ms`;

export const count = (number, noun) => `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  const [unit, length] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, s]) => seconds >= 2 * s) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / length))} ${unit}`;
}

export function clock(seconds, now) {
  const date = new Date(1000 * seconds);
  const isToday = date.toDateString() === new Date(1000 * now).toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString();
}

export function culprit(fault) {
  if (fault.node) return `Router ${fault.node}`;
  if (fault.links.length > 4) return `One of ${fault.links.length} links`;
  return fault.links.length > 1 ? `One of ${fault.links.join(", ")}` : fault.links[0];
}

export function effect(fault) {
  const service = fault.profile ? ` for ${fault.profile}` : "";
  if (fault.kind === "loss") return `loses ${percent(fault.loss)} of packets${service}`;
  if (fault.kind === "delay") return `adds ${milliseconds(fault.delay_ms)} of delay${service}`;
  return `is down${service}`;
}

export const certainty = (fault) => `${(100 * fault.confidence).toFixed(1)}% sure`;

export const toneOf = (fault) => (fault.links.length > 1 && !fault.node ? "suspect" : "faulty");

export function routeChange(change) {
  const route = change.route.join(" › ");
  if (change.new === undefined) return `${route} arrives without passing the tap ${change.old}`;
  if (change.hop === undefined) return `${route} takes ${change.new}, not ${change.old}`;
  return `${route} has ${change.new} at hop ${change.hop}, not ${change.old}`;
}
