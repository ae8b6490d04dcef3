// Medication and notes: how they are entered, worded and withdrawn.

import { admissionPath, get, send } from "../api.js";
import { h, setText } from "../dom.js";
import { may } from "../session.js";
import { dayAndMinute, fromField, iso, seconds, toField, zoneName } from "../time.js";
import { action, choice, dialog, field, same } from "../widgets.js";
import { typed } from "../words.js";
import { whose } from "./commands.js";
import { feed } from "./feed.js";

/** The bed page's list of recent events listens for this. */
export const NOTED = "emuwatch:noted";
const TITLES = { note: "Note", rescue_medication: "Rescue medication", regular_medication: "Regular medication" };

export const isMedication = (note) => note.kind !== "note";

/** A few words for a chart, with nothing in them that was typed. */
export function noteName({ kind, drug, change }) {
  if (change) return `${drug ?? "Another drug"} ${change}`;
  return drug ? `Rescue ${drug}` : TITLES[kind];
}

export function noteInWords({ kind, text, drug, other_drug: other, dose, unit, change }) {
  if (kind === "note") return typed(text);
  const amount = dose && (change ? `${change === "started" ? "at" : "to"} ${dose} ${unit} a day` : `${dose} ${unit}`);
  const given = [drug ?? typed(other), change, amount].filter(Boolean);
  return h("span", {}, h("strong", {}, change ? "Regular" : "Rescue"), given.length > 0 && ":", given.map((part) => [" ", part]),
    text && [given.length ? "; " : ": ", typed(text)]);
}

/** It starts as the moment at which the form opened, so a retry sends the same time and is kept once. */
export function timeField(stay, label = "Time") {
  const openedAt = feed.now();
  const usual = stay.until_at ? "" : toField(openedAt).slice(0, 16);
  const element = field(`${label} (${zoneName(openedAt)})`, "time", { type: "datetime-local", value: usual });
  const read = () => {
    const { value } = element.querySelector("input");
    if (!value) throw new Error("Give the date and time.");
    return iso(value === usual ? openedAt : fromField(value, seconds(stay.until_at) ?? openedAt));
  };
  return { element, read };
}

export async function saveNote(stay, entry) {
  const note = await send("POST", `${admissionPath(stay.admission)}/notes`, entry);
  document.dispatchEvent(new Event(NOTED));
  const done = note.repeated ? "Already recorded" : "Recorded";
  return { detail: `${done} for bed ${stay.bed}, ${dayAndMinute(seconds(note.time))}: ${noteName(note)}.` };
}

/** Text that is just a known drug, or that and a dose, fills the fields. Any other is the comment. */
function suggested(text, { drugs, units }) {
  const [, drug, dose, unit] = text.trim().toLowerCase().match(/^([a-z]+)(?:\s+(\d+(?:\.\d+)?)\s*(\S+))?$/) ?? [];
  return drugs.includes(drug) && (!dose || units.includes(unit)) ? { drug, dose, unit } : { text };
}

/** `stay` is a bed or a stored admission. `text` and `time` come from the form that led here. */
export async function medicationDialog(stay, kind, { text = "", time = timeField(stay), changed } = {}) {
  const known = await get("/drugs");
  const [regular, start] = [kind === "regular_medication", suggested(text, known)];
  const drug = field("Drug", "drug", { list: "drugs", maxlength: 100, required: regular, value: start.drug, autofocus: matchMedia("(pointer: fine)").matches });
  const hint = drug.appendChild(h("small"));
  drug.addEventListener("change", ({ target: { value } }) =>
    setText(hint, !value.trim() || known.drugs.includes(value.trim().toLowerCase()) ? "" : "Not in the list of generic names. It can still be recorded."));
  const dosing = h("div.dosing", {},
    field(regular ? "New total for a day" : "Dose", "dose", { type: "number", min: 0, step: "any", value: start.dose }),
    choice("Unit", "unit", same(known.units), start.unit));
  const change = regular && choice("Change", "change", [["", "Choose…"], ...same(known.changes)]);
  if (change) change.addEventListener("change", ({ target }) => (dosing.hidden = target.value === "stopped"));
  const content = [
    whose(stay),
    drug,
    h("datalist", { id: "drugs" }, (regular ? known.drugs : known.rescue).map((value) => h("option", { value }))),
    change,
    dosing,
    time.element,
    field("Comment", "text", { maxlength: 2000, value: start.text, placeholder: regular ? "Such as the reason" : "Such as the route" }),
  ];
  const record = async (values) => {
    const amount = values.dose && !dosing.hidden && { dose: Number(values.dose), unit: values.unit };
    const answer = await saveNote(stay, { kind, drug: values.drug, change: values.change || null, ...amount, text: values.text, time: time.read() });
    changed?.();
    return answer;
  };
  // The form that led here must close first, or it would take the focus back.
  setTimeout(() => dialog(`${TITLES[kind]} at bed ${stay.bed}`, content, regular ? "Record change" : "Record dose", record));
}

export function medicationButtons(stay, changed) {
  const button = (kind, words) => action("button", {}, () => medicationDialog(stay, kind, { changed }), words);
  return may("nurse") && [button("rescue_medication", "Rescue…"), button("regular_medication", "Regular…")];
}

export function withdrawButton(note, changed) {
  const what = isMedication(note) ? "entry" : "note";
  const content = () => [h("p.lead", {}, noteInWords(note)), h("p.muted", {}, `${dayAndMinute(seconds(note.time))}, by ${note.username}`)];
  const withdraw = () => dialog(`Withdraw this ${what}`, content(), "Withdraw", async () => {
    await send("DELETE", `/notes/${note.note_id}`);
    document.dispatchEvent(new Event(NOTED));
    changed?.();
    return { detail: `Withdrew the ${what}.` };
  }, { danger: true });
  return may("nurse") && h("button.quiet", { onclick: withdraw }, "Withdraw");
}
