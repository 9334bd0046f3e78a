// Asking the controller, and the lab if the page comes from one.

import { state } from "./state.js";

const PATIENCE_MS = 10000;

// No other text can be a token, and a browser refuses to put it in a header.
const sendable = (token) => (/^[ -~]+$/.test(token ?? "") ? token : "");

// An error has a `status` if there was an answer.
async function ask(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

export function get(domain, route, query = []) {
  const token = sendable(state.token);
  const whose = domain ? `lab/controllers/${state.built.domains.indexOf(domain)}/` : "";
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  return ask(`${whose}api/v1/${route}?${new URLSearchParams(query)}`, { headers });
}

// For a question that may have no answer, as about a name that the network does not have now.
export const inquire = (asked, request) => request.then((found) => ({ asked, found }), (error) => {
  if (![404, 409, 422, 503].includes(error.status)) throw error;
  return { asked, error: error.message };
});

const labHeaders = () => ({ "X-Lab-Token": sendable(state.labToken) });

export const getOfLab = (what) => ask(`lab/${what}`, { headers: labHeaders() });

export function command(words) {
  const headers = { "Content-Type": "application/json", ...labHeaders() };
  return ask("lab/commands", { method: "POST", headers, body: JSON.stringify(words) });
}
