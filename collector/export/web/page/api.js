// Asks the collector's API.

import { address } from "./dom.js";

const TIMEOUT_MS = 8000;

// The collector has answered, and says why it cannot do that.
export class Refused extends Error {}

export async function ask(route, query = {}) {
  const url = new URL(`api/v1/${route}${address(query)}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.ok) return response.json();
  const { error } = await response.json();
  // A proxy may answer in JSON too, while the collector is gone.
  throw typeof error === "string" && error ? new Refused(error) : new Error(`status ${response.status}`);
}
