// What things are called on screen, and the small marks that go with them.

import { withQuery } from "./api.js";
import { h, icon } from "./dom.js";
import { privacy, session } from "./session.js";

export const VERDICTS = { true: "True", false: "False", artefact: "Artefact" };
export const VERDICT_ICONS = { true: "check", false: "cross", artefact: "wave" };

/** For a small tile. A kind that is not here keeps its title. */
const SHORT_KINDS = {
  ventricular_fibrillation: "V-fib",
  ventricular_tachycardia: "V-tach",
  prolonged_seizure: "Long seizure",
  extreme_tachycardia: "Extreme tachy",
  desaturation: "Desat",
  button: "Button",
};
const GRAVE = { seizure: "Convulsive", lead_off: "May be the heart" };
export const TROUBLES = { off: "off", implausible: "fault" };
const MARKS = { high: "!!!", medium: "!!", low: "!" };
const ORIGINS = { simulated: ["Simulated", "Sim"], replay: ["Replay", "Replay"], imported: ["Imported", "Imported"] };

/** Nobody is on the leads, so their being off is no news. */
const EXPECTED = ["standby", "empty bed"];

/** Whether it asks for attention. One that is in shadow, is expected, or is of low priority and pages nobody, is shown quietly. */
export const insists = (alarm) => !alarm.acknowledged_by && !alarm.shadow && !EXPECTED.includes(alarm.withheld) && (alarm.priority !== "low" || alarm.paged);

export const nobodyIsComing = (alarm) => alarm.nobody_coming && insists(alarm);

/** The open alarms, less those that say only that nobody is on an empty bed's leads. */
export const alarmsToShow = ({ alarms, beds }) =>
  alarms.filter((alarm) => !(EXPECTED.includes(alarm.withheld) && beds.some((bed) => bed.bed === alarm.bed && bed.state === "empty")));

export const kindName = (kind) => session.kinds[kind]?.title ?? kind;
/** Within a sentence. An abbreviation keeps its capitals. */
export const lowered = (words) => words.replace(/^[A-Z](?=[a-z])/, (first) => first.toLowerCase());
export const alarmName = (alarm) => `${alarm.drill ? "DRILL: " : ""}${kindName(alarm.kind)}`;
export const shortKindName = (kind) => SHORT_KINDS[kind] ?? kindName(kind);
export const sensorName = (channel) => session.channels[channel].sensor.replace(/^./, (first) => first.toUpperCase());
export const troubleWords = (channel, sensor) => sensor in TROUBLES && `${sensorName(channel)} ${TROUBLES[sensor]}`;
export const concern = (alarm) => session.kinds[alarm.kind]?.concern;
export const graveWords = (alarm) => alarm.grave && (GRAVE[alarm.kind] ?? "Grave");
export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const statisticName = (statistic) => session.statistics[statistic] ?? statistic;
export const link = (page, values = {}) => withQuery(`#/${page}`, values);
export const number = (value) =>
  value == null ? "–" : String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

export function alarmInWords(alarm) {
  const title = alarm.kind === "seizure" ? "Seizure alarm" : kindName(alarm.kind);
  return [title, alarm.grave && graveWords(alarm).toLowerCase(), alarm.count > 1 && `${alarm.count} times`].filter(Boolean).join(", ");
}

/** Whatever somebody typed may name the patient, so it is hidden with the names. */
export const typed = (text) => text && (privacy.on ? h("span.muted", {}, "(hidden)") : h("bdi", {}, text));

/** The attributes of a field that opens with such text in it. */
export const typedBefore = (value) => ({ value, class: privacy.on && "masked" });
export const changeInWords = (change) => (privacy.on ? change.without_reason : change.detail);

/** Priority is told by a count of marks, as well as by colour. */
export function priorityMark(priority) {
  const attributes = { "data-priority": priority, role: "img", "aria-label": `${priority} priority` };
  return h("span.mark", attributes, MARKS[priority]);
}

/** Both spellings are there, for the style sheet to choose by the room that it has. */
export const either = (long, short) => [h("span.long", {}, long), h("span.short", { "aria-hidden": "true" }, short)];

export function originTag(origin) {
  return origin in ORIGINS && h("span.tag.origin", { title: origin === "imported" ? "A patient’s earlier recording. Nobody was paged" : "Not a live patient" }, either(...ORIGINS[origin]));
}

export function patientName({ name, record_number: recordNumber }) {
  return privacy.on ? "" : name || recordNumber || "";
}

export function identity({ name, record_number: recordNumber }) {
  return privacy.on ? "" : [name, recordNumber].filter(Boolean).join(" · ");
}

export function verdictTag(verdict) {
  if (!verdict) return h("span.muted", {}, "Unlabelled");
  return h("span.tag.verdict", { "data-verdict": verdict }, icon(VERDICT_ICONS[verdict]), VERDICTS[verdict]);
}
