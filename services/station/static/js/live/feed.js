// The live picture. It is fetched without end, and is blanked the moment it stops being current.

import { request } from "../api.js";
import { privacy, session } from "../session.js";
import { concern } from "../words.js";
import { Recording } from "./recording.js";

const LOST_MS = 4000;
const RETRY_MS = 750;
const SETTINGS_MS = 20_000;
const NOTHING = { at: 0, stale: null, database: true, pages_failing: 0, shadow: false, on_duty: null, beds: [], alarms: [], drills: [] };
const BLANK = {
  state: "lost",
  stale_for_s: null,
  heart_rate_bpm: null,
  quality: null,
  score_of_limit: null,
  calibration: null,
  postictal_left_s: null,
  paused_left_s: null,
  standby_left_s: null,
  seizure_for_s: null,
  possible_seizure: false,
  trend: null,
  cover: null,
};

const blank = (bed) => ({ ...bed, ...BLANK, readings: Object.fromEntries(Object.keys(bed.readings).map((name) => [name, {}])) });

const recordings = new Map();
const listeners = new Set();
let last = NOTHING;
/** When each unacknowledged alarm began to wait on this screen. A reminder begins it again. */
let waitingSinceMs = new Map();
let heard = moment();
let settingsReadMs = performance.now();
let [running, fetching, retryAt, excusedUntil, refusals, edition] = [false, false, 0, 0, 0, null];

function moment() {
  return { steady: performance.now(), wall: Date.now() };
}

/** The steady clock stops while a laptop sleeps, and the wall clock can be set back. */
const silentMs = () => Math.max(performance.now() - heard.steady, Date.now() - heard.wall);

export const feed = {
  /** The ward as it may be shown now. */
  ward: NOTHING,
  outdated: false,
  onSignedOut: () => {},

  start() {
    [running, last, heard] = [true, NOTHING, moment()];
    poll();
  },

  stop() {
    [running, last, feed.ward] = [false, NOTHING, NOTHING];
    recordings.clear();
  },

  /** Called at once and then four times a second, until `signal` aborts. */
  listen(listener, signal) {
    listeners.add(listener);
    signal?.addEventListener("abort", () => listeners.delete(listener));
    listener(feed.ward);
  },

  /** While one session gives way to the next, a refusal does not mean being signed out. */
  async whileChangingSession(change) {
    excusedUntil = Infinity;
    try {
      await change();
    } finally {
      excusedUntil = performance.now() + 1000;
    }
  },

  waitingForMs: (alarm) => performance.now() - (waitingSinceMs.get(alarm.alarm_id) ?? -Infinity),

  /** Whether all the ward was in shadow when it was last heard of. It outlasts a sign-out and a reload. */
  inShadow: () => sessionStorage.getItem("shadow") === "yes",

  recording: (bed) => recordings.get(bed),

  /** The station's time, since a screen's own clock may be wrong. */
  now: () => (last.at ? last.at + silentMs() / 1000 : Date.now() / 1000),
};

async function poll() {
  if (fetching || performance.now() < retryAt) return;
  fetching = true;
  try {
    while (running) {
      const { data, headers } = await request("GET", `/screen/live?after=${last.at}`, undefined, LOST_MS);
      if (running) take(data, headers);
      if (performance.now() - settingsReadMs > SETTINGS_MS) rereadSettings().catch(() => {}); // it is soon asked again
    }
  } catch (error) {
    retryAt = performance.now() + RETRY_MS;
    // One refusal is asked again, since another window of this browser may be switching the user.
    refusals = error.status === 401 || error.status === 403 ? refusals + 1 : 0;
    if (running && refusals > 1 && performance.now() > excusedUntil) feed.onSignedOut();
  } finally {
    fetching = false;
  }
}

/** The ward file may change under an open screen. Who is signed in is not taken from this. */
async function rereadSettings() {
  settingsReadMs = performance.now();
  const { username, role, via, ...settings } = (await request("GET", "/screen/session")).data;
  Object.assign(session, settings);
}

function take({ ward, traces }, headers) {
  ward.beds.forEach((bed, index) => {
    const trace = traces[index];
    bed.readings ??= {}; // from a station of an earlier release, in a rolling upgrade
    if (privacy.on) bed.pause_reason = bed.standby_reason = "";
    if (recordings.get(bed.bed)?.stream !== trace?.stream) recordings.delete(bed.bed);
    if (!trace) return;
    if (!recordings.has(bed.bed)) recordings.set(bed.bed, new Recording(trace.stream));
    recordings.get(bed.bed).take(trace);
    bed.trend = trace.trend;
  });
  ward.alarms = ward.alarms.filter((alarm) => concern(alarm) !== "advisory" || alarm.paged);
  const since = ({ alarm_id: id }) => [id, waitingSinceMs.get(id) ?? (last.at ? performance.now() : -Infinity)];
  waitingSinceMs = new Map([...ward.alarms, ...ward.drills].filter((alarm) => !alarm.acknowledged_by).map(since));
  sessionStorage.setItem("shadow", ward.shadow ? "yes" : "no");
  edition ??= headers.get("X-Edition");
  feed.outdated = edition !== headers.get("X-Edition");
  session.role = headers.get("X-Role") ?? session.role;
  // Another tab of this browser may have switched the user.
  session.username = decodeURIComponent(headers.get("X-Username") ?? "") || session.username;
  [last, heard, refusals] = [ward, moment(), 0];
  publish();
}

function publish() {
  feed.ward = last;
  if (running && silentMs() > LOST_MS) {
    recordings.clear();
    const beds = last.beds.map(blank);
    feed.ward = { ...last, stale: "station", stale_for_s: silentMs() / 1000, database: true, on_duty: null, beds };
  } else if (last.stale === "kafka") {
    feed.ward = { ...last, beds: last.beds.map(blank) };
  }
  for (const listener of listeners) {
    try {
      listener(feed.ward);
    } catch (error) {
      reportError(error); // one broken view must not freeze the others, or the sound
    }
  }
}

function tick() {
  if (running) poll();
  publish();
}

const ticker = new Worker("/static/js/live/ticker.js");
ticker.onmessage = tick;
ticker.onerror = () => setInterval(tick, 250);
document.addEventListener("visibilitychange", publish);
