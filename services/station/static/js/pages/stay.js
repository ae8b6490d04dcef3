// What is stored of one admission, and how it is laid on a time axis.

import { admissionPath, get } from "../api.js";
import { feed } from "../live/feed.js";
import { isMedication, noteName } from "../live/medication.js";
import { session } from "../session.js";
import { iso, seconds } from "../time.js";
import { concern, kindName } from "../words.js";

const MOST_ALARMS = 1000;
const HOLDS = { pause: "Paused", standby: "Standby" };

export const alarmName = (alarm) => (alarm.by_staff ? "Marked by staff" : kindName(alarm.kind));
/** Whether it can be confirmed as a seizure. */
export const aboutSeizures = (alarm) => ["seizure", "marker"].includes(concern(alarm));

/** A lesser alarm that a graver one accounts for, as a seizure does a fast rate. */
const explained = (alarm) => alarm.withheld in session.kinds && alarm.priority !== "high" && !alarm.delivered_at;

async function alarmsOf(id, offset = 0) {
  const found = await get("/alarms", { admission: id, advisories: false, limit: MOST_ALARMS, offset });
  return found.length < MOST_ALARMS ? found : [...found, ...(await alarmsOf(id, offset + MOST_ALARMS))];
}

/** An id from before the patient was admitted gives their admission. */
export async function fetchStay(asked) {
  const detail = await get(admissionPath(asked));
  const id = detail.admission.admission;
  return { ...detail, id, alarms: await alarmsOf(id) };
}

export const fetchChannels = ({ id }, from, to, points) => get(`${admissionPath(id)}/channels`, { start: iso(from), end: iso(to), points });

function alarmSpan(alarm) {
  const to = seconds(alarm.ended_at) ?? Math.max(seconds(alarm.raised_at), alarm.open ? feed.now() : 0);
  const text = concern(alarm) === "seizure" && !alarm.by_staff ? `${alarmName(alarm)} alarm` : alarmName(alarm);
  return { from: seconds(alarm.onset_at), to, shade: alarm.priority, text };
}

/** Stretches to shade. A seizure with no times is only a line, since its length is not known. */
export function spansOf({ alarms, seizures, holds, notes }) {
  return [
    ...seizures.map((seizure) => ({
      from: seconds(seizure.time),
      to: seconds(seizure.duration_s === null ? seizure.time : seizure.end_at),
      shade: "label",
      text: !seizure.confirmed ? "Marked seizure" : seizure.duration_s === null ? "Seizure, length not known" : "Confirmed seizure",
    })),
    ...alarms.filter((alarm) => !alarm.by_staff && !explained(alarm)).map(alarmSpan),
    ...notes.filter(isMedication).map((note) => ({ from: seconds(note.time), to: seconds(note.time), shade: "medication", text: noteName(note) })),
    ...holds.map((hold) => ({ from: seconds(hold.from_at), to: seconds(hold.until_at), shade: "poor", text: HOLDS[hold.kind] })),
  ].sort((a, b) => a.from - b.from);
}

/** Moments, in order. Those with `stop` are where "next event" stops: once for each seizure. */
export function eventsOf({ alarms, seizures, notes }) {
  const owned = new Set(seizures.flatMap((seizure) => seizure.alarm_ids));
  return [
    ...seizures.flatMap((seizure) => [
      { at: seconds(seizure.time), text: seizure.onset_at ? "Seizure onset" : "Seizure, onset not known", stop: true, unmarked: !seizure.onset_at },
      { at: seconds(seizure.end_at), text: "Seizure end" },
      { at: seconds(seizure.marked_at), text: "Marked by staff" },
      { at: seconds(seizure.marked_end_at), text: "End marked by staff" },
    ]),
    ...alarms.filter((alarm) => !alarm.by_staff).map((alarm) => ({ at: seconds(alarm.raised_at), kind: alarm.kind, text: `${alarmName(alarm)} alarm`, stop: !owned.has(alarm.alarm_id) && !explained(alarm) })),
    ...notes.map((note) => ({ at: seconds(note.time), text: noteName(note), stop: true })),
  ].filter(({ at }) => at !== null).sort((a, b) => a.at - b.at);
}

/** Stretches in which beats could mostly not be trusted. */
export function poorSpans({ start, step_s: step, unusable_s: unusable, lead_off_s: off }) {
  const spans = [];
  unusable.forEach((_, index) => {
    if (unusable[index] + off[index] < step / 2) return;
    const from = seconds(start) + index * step;
    if (spans.at(-1)?.to === from) spans.at(-1).to += step;
    else spans.push({ from, to: from + step, shade: "poor" });
  });
  return spans;
}
