// Figures and headlines. Whole sentences come from the collector.

const WHOLE_ROUTE = 7;

export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;

export const milliseconds = (ms) => `${Number(ms.toPrecision(ms < 100 ? 2 : 3))}\u00a0ms`;

export const count = (number, noun) => `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  const [unit, length] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, s]) => seconds >= 2 * s) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / length))} ${unit}`;
}

// All times are in UTC, as those of the tickets and the reports are.
const dayAndTime = (seconds) => new Date(1000 * seconds).toISOString().slice(0, -5).split("T");

export function clock(seconds, now) {
  const [day, time] = dayAndTime(seconds);
  return day === dayAndTime(now)[0] ? `${time} UTC` : `${day} ${time} UTC`;
}

export function brief(seconds, span) {
  const [day, time] = dayAndTime(seconds);
  return `${span > 43200 ? `${day.slice(5)} ` : ""}${time.slice(0, 5)} UTC`;
}

export function culprit(fault) {
  if (fault.node) return `Router ${fault.node}`;
  if (fault.links.length > 4) return `One of ${fault.links.length} links`;
  return fault.links.length > 1 ? `One of ${fault.links.join(", ")}` : fault.links[0];
}

export const bound = ({ loss_below: share, loss_below_s: seconds }) =>
  share === undefined ? "" : ` (under ${percent(share)} lost in the last ${duration(seconds)})`;

// A ticket's figure is that of all packets from the first loss to the last.
export function effect(fault, isPast = false, isTicket = isPast) {
  const loss = isTicket && fault.packets_lost ? fault.packets_lost / fault.packets_sent : fault.loss;
  const service = fault.profile ? ` for ${fault.profile}` : "";
  const losing = () => `${isPast ? "lost" : "loses"} ${percent(loss)} of packets`;
  const delaying = () => fault.delay_limit_ms
    ? `${isPast ? "was" : "is"} ${milliseconds(fault.delay_ms)} over its limit`
    : `${isPast ? "added" : "adds"} ${milliseconds(fault.delay_ms)} of delay`;
  if (fault.loss && fault.delay_ms) return `${losing()} and ${delaying()}${service}`;
  if (fault.kind === "loss") return losing() + service;
  if (fault.kind === "delay") return delaying() + service;
  if (fault.flapping) return `${isPast ? "was" : "is"} flapping${service}`;
  if (fault.short) return `was down for ${Number(fault.outage_s.toPrecision(2))}\u00a0s${service}`;
  return `${isPast ? "was" : "is"} down${service}`;
}

export function kindOf(fault) {
  if (fault.flapping) return "flapping";
  if (fault.short) return "short outage";
  return fault.level_shift ? "level shift" : fault.kind;
}

export const certainty = (fault) => `${(100 * fault.confidence).toFixed(1)}% sure`;

export const toneOf = (fault) => (fault.links.length > 1 && !fault.node ? "suspect" : "faulty");

// Of a long route just the ends, and the nodes around those that matter.
export function route(nodes, matters = () => false) {
  if (nodes.length <= WHOLE_ROUTE) return nodes.join(" › ");
  const shown = nodes.map((node, n) => (n === 0 || n === nodes.length - 1 || matters(node) ? node : null));
  return shown.filter((node, n) => node !== null || shown[n - 1] !== null).map((node) => node ?? "…").join(" › ");
}
