// The forms that admit, move and discharge a patient, and that say who they are and their limits.

import { admissionPath, send } from "../api.js";
import { h, showWhenChanged } from "../dom.js";
import { session } from "../session.js";
import { dayAndMinute } from "../time.js";
import { choice, dialog, field, tick } from "../widgets.js";
import { byName } from "../words.js";
import { at, command, dangersAt, whose } from "./commands.js";
import { feed } from "./feed.js";
import { BREATHING_LIMITS, doubtsAboutBreathing, doubtsAboutRates, limitsInWords, ownSetting, presetRates, ratesInWords } from "./limits.js";

const identityFields = (known = {}) => [
  field("Patient’s name", "name", { maxlength: 200, value: known.name }),
  field("Record number", "record_number", { maxlength: 64, value: known.record_number }),
];

function doubtsAboutRecord(recordNumber, admission) {
  const key = (text) => (text ?? "").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
  const others = feed.ward.beds.filter((bed) => bed.admission !== admission && key(recordNumber) && key(bed.record_number) === key(recordNumber));
  return others.map((bed) => `The patient in bed ${bed.bed} has this record number.`);
}

function presetChoice(chosen) {
  const names = [...new Set([...Object.keys(session.presets), chosen])];
  return choice("Alarm limits", "preset", names.map((name) => [name, name + ratesInWords(presetRates(name))]), chosen);
}

function rateFields(below, above) {
  const rate = { type: "number", step: "any", placeholder: "As the preset" };
  return h("div.pair", {},
    field("Bradycardia below (bpm)", "below", { ...rate, min: 20, max: 120, value: below }),
    field("Tachycardia above (bpm)", "above", { ...rate, min: 80, max: 280, value: above }));
}

/** Folded away for a bed with ECG alone. An empty field shows the limit of the preset that is chosen. */
function breathingFields(bed, presets) {
  const fields = BREATHING_LIMITS.map(([kind, key, label, min, max]) => field(label, `${kind}.${key}`, { type: "number", step: "any", min, max, value: ownSetting(bed, kind, key) }));
  const follow = () => BREATHING_LIMITS.forEach(([kind, key], index) => {
    const usual = session.presets[presets.querySelector("select").value]?.[kind][key];
    fields[index].querySelector("input").placeholder = `As the preset${usual == null ? "" : `: ${usual}`}`;
  });
  presets.addEventListener("change", follow);
  follow();
  const open = Object.keys(bed.readings).length > 0 || BREATHING_LIMITS.some(([kind, key]) => ownSetting(bed, kind, key) != null);
  return h("details.more-limits", { open }, h("summary", {}, "Breathing and oxygen"), h("div.pair", {}, fields));
}

const sensitivityChoice = (options, chosen) => [
  choice("Seizure sensitivity", "sensitivity", [...options, ["standard", "Standard"], ["high", "High: for seizures that must not be missed"]], chosen),
  h("p.caption", {}, session.high_sensitivity_cost),
];

const bedNow = (name) => feed.ward.beds.find((bed) => bed.bed === name);

/** Whether this is the person who is already on a bed's leads. It asks afresh if somebody else is by then. */
function samePatientQuestion() {
  const element = h("fieldset.question");
  const option = (value, words) => h("label.tick", {}, h("input", { type: "radio", name: "same_patient", value }), words);
  function ask(name) {
    const { connected_at: since, admission } = bedNow(name) ?? {};
    element.hidden = since == null;
    showWhenChanged(element, element.hidden ? null : [name, admission], () => since != null && [
      h("legend", {}, `Somebody has been connected at bed ${name} since ${dayAndMinute(since)}. Is this the same person?`),
      option("yes", "Yes: that ECG, and its alarms, notes and doses, are theirs"),
      option("no", "No: that is somebody else"),
    ]);
  }
  function answer(name) {
    ask(name);
    if (element.hidden) return null;
    const chosen = element.querySelector(":checked");
    if (chosen) return chosen.value === "yes";
    element.querySelector("input").focus();
    throw new Error(`Say whether this is the person who is connected at bed ${name}.`);
  }
  return { element, ask, answer };
}

/** One who was discharged by mistake still has their own limits, and an admission inherits none. */
function doubtAboutLosingLimits(bed, preset) {
  const lost = bed.own_limits_in_words.length > 0 || ![bed.default_preset, preset].includes(bed.preset);
  return lost && `Until now this person has had ${limitsInWords(bed)}. They will have only what is set here.`;
}

export function admit(bed) {
  const same = samePatientQuestion();
  same.ask(bed.bed);
  const content = [identityFields(), same.element, presetChoice(bed.default_preset), rateFields(), sensitivityChoice([["", "As the preset"]], "")];
  const work = ({ below, above, sensitivity, ...given }) => command("admit", {
    bed: bed.bed,
    ...given,
    same_patient: same.answer(bed.bed),
    limits: {
      ...(below && { bradycardia: { below_bpm: Number(below) } }),
      ...(above && { tachycardia: { above_bpm: Number(above) } }),
      ...(sensitivity && { seizure: { sensitivity } }),
    },
  });
  const doubts = (given) => [
    bedNow(bed.bed)?.moving_from === bed.bed && "The patient who was transferred is still on this bed’s leads, and will no longer be watched here.",
    given.same_patient === "yes" && doubtAboutLosingLimits(bedNow(bed.bed) ?? bed, given.preset),
    ...doubtsAboutRecord(given.record_number, bed.admitted ? null : bed.admission),
    ...doubtsAboutRates(given.preset, given.below, given.above),
  ];
  dialog(`Admit to bed ${bed.bed}`, content, "Admit", work, { doubts });
}

export function setLimits(bed) {
  const own = (kind, key) => ownSetting(bed, kind, key) ?? null;
  const reset = tick("Drop this patient’s own settings", "reset");
  const presets = presetChoice(bed.preset);
  const numbers = h("div.stack", {}, rateFields(own("bradycardia", "below_bpm"), own("tachycardia", "above_bpm")), breathingFields(bed, presets));
  reset.addEventListener("change", () => numbers.querySelectorAll("input").forEach((input) => (input.value = reset.firstChild.checked ? "" : input.defaultValue)));
  const content = [whose(bed), h("p.muted", {}, `Now: ${limitsInWords(bed)}.`), presets, numbers, reset];
  // Only what was changed here is sent, so that it undoes nothing that another screen has set since.
  function changes(given) {
    const limits = {};
    const fields = [["bradycardia", "below_bpm", "below"], ["tachycardia", "above_bpm", "above"], ...BREATHING_LIMITS.map(([kind, key]) => [kind, key, `${kind}.${key}`])];
    for (const [kind, key, name] of fields) {
      const typed = given[name] === "" ? null : Number(given[name]);
      if (typed !== (given.reset ? null : own(kind, key))) limits[kind] = { ...limits[kind], [key]: typed };
    }
    return limits;
  }
  const work = (given) => command("limits", {
    ...at(bed),
    preset: given.preset === bed.preset ? null : given.preset,
    reset: Boolean(given.reset),
    limits: changes(given),
  });
  dialog(`Limits for bed ${bed.bed}`, content, "Set limits", work, { doubts: (given) => [...doubtsAboutRates(given.preset, given.below, given.above), ...doubtsAboutBreathing(given)] });
}

export function setSensitivity(bed) {
  dialog(`Seizure sensitivity for bed ${bed.bed}`, [whose(bed), sensitivityChoice([], bed.sensitivity)], "Set sensitivity", ({ sensitivity }) => {
    const asPreset = sensitivity === "standard" && session.presets[bed.preset]?.seizure.sensitivity === sensitivity && ownSetting(bed, "seizure", "sensitivity");
    return command("limits", { ...at(bed), limits: { seizure: { sensitivity: asPreset ? null : sensitivity } } });
  });
}

export function identify(known, then) {
  const work = async (given) => {
    const answer = await send("PUT", `${admissionPath(known.admission)}/patient`, given);
    then?.();
    return answer;
  };
  dialog("Patient’s details", identityFields(known), "Save", work, { doubts: (given) => doubtsAboutRecord(given.record_number, known.admission) });
}

export function transfer(bed) {
  const others = feed.ward.beds.filter((each) => each.bed !== bed.bed);
  const free = others.filter((each) => !each.admitted).sort((a, b) => byName(a.bed, b.bed));
  const options = free.map((each) => [each.bed, `${each.bed} (${each.admission ? "sends ECG, nobody admitted" : "empty"})`]);
  if (bed.moving_from) options.unshift([bed.moving_from, `${bed.moving_from} (call off the move)`]);
  const awaiting = others.find((each) => each.admission === bed.admission && each.state === "awaited");
  const where = options.length
    ? choice("To bed", "to_bed", [["", "Choose a bed"], ...options])
    : field("To bed", "to_bed", { required: true, maxlength: 64 }, others.length > 0 && "Every bed on this screen is taken.");
  const same = samePatientQuestion();
  same.ask(null);
  where.addEventListener("input", (event) => same.ask(event.target.value));
  const content = [
    whose(bed),
    h("p.muted", {}, `Limits, calibration, open alarms and the postictal watch move with the patient. They are watched at bed ${bed.moving_from ?? bed.bed} until the leads come off.`),
    where,
    same.element,
  ];
  dialog(`Transfer from bed ${bed.bed}`, content, "Transfer", async ({ to_bed }) => {
    if (!to_bed) throw new Error("Choose the bed to move to.");
    const answer = await command("transfer", { ...at(awaiting ?? bed), to_bed, same_patient: same.answer(to_bed) });
    location.hash = "#/";
    return answer;
  });
}

export function discharge(bed) {
  const content = [whose(bed), h("p.muted", {}, "This ends the admission. The record is kept.")];
  dialog(`Discharge from bed ${bed.bed}`, content, "Discharge", () => command("discharge", at(bed)), { danger: true, doubts: () => dangersAt(bed) });
}
