// What people ask of the ward: one-click buttons, and the forms for the rest.

import { admissionPath, send } from "../api.js";
import { h, icon } from "../dom.js";
import { session } from "../session.js";
import { action, choice, dialog, field, same, tick } from "../widgets.js";
import { identity, kindName, statisticName } from "../words.js";
import { feed } from "./feed.js";

const UNREAD_S = 1.2;

const command = (name, body, timeoutMs = 12_000) => send("POST", `/ward/${name}`, body, timeoutMs);
const at = ({ bed, admission }) => ({ bed, admission });
const whose = (bed) => identity(bed) && h("p.lead", {}, identity(bed));

export function acknowledgeButton(alarm, ...content) {
  const label = `Acknowledge ${kindName(alarm.kind).toLowerCase()}${alarm.bed ? ` at bed ${alarm.bed}` : ""}`;
  const work = () => {
    // A new alarm pushes the others down, and must not catch a click that was meant for one of them.
    const unread = Math.abs(feed.now() - alarm.announced_at) < UNREAD_S;
    if (unread) throw new Error("Not done: it has only just appeared. Read it, then press again.");
    return command("acknowledge", { alarm_id: alarm.alarm_id });
  };
  return action("button.acknowledge", { "aria-label": label }, work, ...content);
}

export function pauseButton(bed) {
  const duration_s = Math.min(300, session.longest_pause_s);
  const length = duration_s < 60 ? `${duration_s} s` : `${Number((duration_s / 60).toFixed(1))} min`;
  const work = () => command("pause", { ...at(bed), duration_s });
  return action("button", { "aria-label": `Pause ${length} at bed ${bed.bed}` }, work, `Pause ${length}`);
}

export function resumeButton(bed) {
  const work = () => command("pause", { ...at(bed), duration_s: 0 });
  return action("button", { "aria-label": `End pause at bed ${bed.bed}` }, work, icon("sound"), "End pause");
}

export function pause(bed) {
  const most = session.longest_pause_s / 60;
  const content = [
    h("p.muted", {}, "Asystole still pages, and so does the postictal watch."),
    field("Minutes", "minutes", { type: "number", min: 0.1, max: most, step: "any", value: Math.min(5, most), required: true }),
    field("Reason", "reason", { maxlength: 200 }, "Do not name the patient."),
  ];
  dialog(`Pause bed ${bed.bed}`, content, "Pause", ({ minutes, reason }) =>
    command("pause", { ...at(bed), duration_s: minutes * 60, reason: reason.trim() }));
}

const identityFields = (known = {}) => [
  field("Patient’s name", "name", { maxlength: 200, value: known.name }),
  field("Record number", "record_number", { maxlength: 64, value: known.record_number }),
];

const rateFields = (placeholder) => h("div.pair", {},
  field("Bradycardia below (bpm)", "below", { type: "number", placeholder, min: 20, max: 120 }),
  field("Tachycardia above (bpm)", "above", { type: "number", placeholder, min: 80, max: 280 }));

const rateLimits = (below, above) => ({
  ...(below && { bradycardia: { below_bpm: Number(below) } }),
  ...(above && { tachycardia: { above_bpm: Number(above) } }),
});

const rates = (limits) => limits && ` (${limits.bradycardia.below_bpm} to ${limits.tachycardia.above_bpm} bpm)`;

export function limitsInWords({ preset, own_limits: own }) {
  return `${preset} limits${rates(session.presets[preset]) ?? ""}${own && `, but ${own}`}`;
}

export function admit(bed) {
  const presets = Object.entries(session.presets).map(([name, limits]) => [name, name + rates(limits)]);
  const content = [identityFields(), choice("Alarm limits", "preset", presets, bed.preset), rateFields("As the preset")];
  dialog(`Admit to bed ${bed.bed}`, content, "Admit", ({ below, above, ...given }) =>
    command("admit", { bed: bed.bed, ...given, limits: rateLimits(below, above) }));
}

export function setLimits(bed) {
  const content = [whose(bed), h("p.muted", {}, `Now: ${limitsInWords(bed)}.`), rateFields("Unchanged"), tick(`First go back to the ${bed.preset} limits`, "reset")];
  dialog(`Limits for bed ${bed.bed}`, content, "Set limits", ({ below, above, reset }) =>
    command("limits", { ...at(bed), limits: rateLimits(below, above), reset: Boolean(reset) }));
}

export function identify(known, then) {
  dialog("Patient’s details", identityFields(known), "Save", async (given) => {
    const answer = await send("PUT", `${admissionPath(known.admission)}/patient`, given);
    then?.();
    return answer;
  });
}

export function transfer(bed) {
  const others = feed.ward.beds.filter((each) => each.bed !== bed.bed);
  const state = (each) => (each.admission ? (each.admitted ? "in use" : "not admitted") : "empty");
  const options = others.sort((a, b) => a.admitted - b.admitted).map((each) => [each.bed, `${each.bed} (${state(each)})`]);
  const content = [
    whose(bed),
    h("p.muted", {}, "Limits, calibration, open alarms and the postictal watch move with the patient."),
    options.length ? choice("To bed", "to_bed", [["", "Choose a bed"], ...options]) : field("To bed", "to_bed", { required: true, maxlength: 64 }),
  ];
  dialog(`Transfer from bed ${bed.bed}`, content, "Transfer", async ({ to_bed }) => {
    if (!to_bed) throw new Error("Choose the bed to move to.");
    const answer = await command("transfer", { ...at(bed), to_bed });
    location.hash = "#/";
    return answer;
  });
}

export function discharge(bed) {
  const content = [whose(bed), h("p.muted", {}, "This ends the admission and closes its alarms. The record is kept.")];
  dialog(`Discharge from bed ${bed.bed}`, content, "Discharge", () => command("discharge", at(bed)), { danger: true });
}

export function testPage() {
  const content = [
    h("p.muted", {}, "Sends a page marked as a test by every route, and says which arrived."),
    choice("Recipient", "recipient", [["", "Everyone"], ...same(session.recipients)]),
  ];
  dialog("Send a test page", content, "Send", ({ recipient }) => command("test-page", { recipient: recipient || null }, 50_000));
}

export function recalibrate(bed) {
  const content = [
    h("p.muted", {}, "The detector forgets what it has learnt of this patient, and uses its defaults while it learns again."),
    choice("Detector", "detector", [["", "Every detector"], ...same(session.detectors)]),
  ];
  dialog(`Recalibrate bed ${bed.bed}`, content, "Recalibrate", ({ detector }) =>
    command("recalibrate", { ...at(bed), detector: detector || null }), { danger: true });
}

export function override(bed, { detector, statistic }) {
  const content = [
    h("p.lead", {}, `${detector}: ${statisticName(statistic)}`),
    field("Limit", "limit", { type: "number", step: "any" }, "A higher limit misses more. Leave it empty to return to the learnt limit."),
  ];
  dialog(`Set a limit for bed ${bed.bed}`, content, "Set limit", ({ limit }) =>
    command("override", { ...at(bed), detector, statistic, limit: limit === "" ? null : Number(limit) }));
}
