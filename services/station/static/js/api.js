// Requests to the station. Every failure becomes a `Refusal` whose message a person can act on.

export class Refusal extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

/** A path with those of the values that are set. A list is given item by item. */
export function withQuery(path, values) {
  const given = Object.entries(values).flatMap(([name, value]) => [value].flat().map((each) => [name, each])).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function request(method, path, body, timeoutMs = 30_000) {
  try {
    const response = await fetch(path, {
      method,
      body: body === undefined || body instanceof Blob ? body : JSON.stringify(body),
      headers: { "X-Requested-With": "emuwatch", "Content-Type": body instanceof Blob ? "application/octet-stream" : "application/json" },
      redirect: "manual",
      signal: AbortSignal.timeout(timeoutMs),
    });
    // A sign-on proxy redirects to its own page once its session is over.
    if (response.type === "opaqueredirect") throw new Refusal("Sign in again.", 401);
    if (!response.ok) {
      const detail = (await response.json().catch(() => null))?.detail;
      throw new Refusal(sentence(detail ?? `The station answered ${response.status}`), response.status);
    }
    return { data: response.status === 204 ? null : await response.json(), headers: response.headers };
  } catch (error) {
    if (error instanceof Refusal) throw error;
    const prefix = method === "GET" ? "The" : "Not confirmed: the";
    throw new Refusal(`${prefix} station cannot be reached.`);
  }
}

const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

export const API = "/api/v1";
export const admissionPath = (admission) => `/admissions/${encodeURIComponent(admission)}`;
export const alarmPath = (alarmId) => `/alarms/${encodeURIComponent(alarmId)}`;

export async function get(path, values = {}) {
  return (await request("GET", API + withQuery(path, values))).data;
}

export async function send(method, path, body, timeoutMs) {
  return (await request(method, API + path, body, timeoutMs)).data;
}
