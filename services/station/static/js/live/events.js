// What a nurse records at the bedside: a seizure's start and end, rescue medication, and notes.

import { admissionPath, send } from "../api.js";
import { h, icon } from "../dom.js";
import { dialog, field } from "../widgets.js";
import { whose } from "./commands.js";
import { mark, markWords } from "./marks.js";

/** The bed page's list of recent events listens for this. */
export const NOTED = "emuwatch:noted";

async function note(bed, kind, text) {
  if (kind === "note" && !text.trim()) throw new Error("Type the note first.");
  await send("POST", `${admissionPath(bed.admission)}/notes`, { kind, text });
  document.dispatchEvent(new Event(NOTED));
  return { detail: `${kind === "note" ? "Saved the note" : "Recorded rescue medication"} for bed ${bed.bed}.` };
}

export function eventDialog(bed) {
  const button = (selector, value, words) => h(selector, { name: "event", value }, words);
  const text = field("Note, or drug and dose", "text", { maxlength: 2000, autofocus: matchMedia("(pointer: fine)").matches }, "Kept in the patient’s record with your name and the time. It is never paged.");
  // Enter presses a form's first button, and a space the focused one. Neither may mark a seizure.
  const content = [
    h("button", { name: "event", value: "note", hidden: true }),
    whose(bed),
    h("div.pair.events", {}, button("button.seizure", "seizure", markWords(bed)), button("button", "rescue_medication", "Rescue medication given")),
    text,
  ];
  dialog(`Event at bed ${bed.bed}`, content, "Save note", async ({ event = "note", text: typed }) => {
    if (event !== "seizure") return note(bed, event, typed);
    const answer = await mark(bed);
    const unsaved = (error) => (answer.warning = `The note “${typed}” was not saved. ${error.message}`);
    if (typed.trim()) await note(bed, "note", typed).catch(unsaved);
    return answer;
  });
}

export function eventButton(bed) {
  const attributes = { "aria-label": `Event at bed ${bed.bed}`, title: "Seizure, rescue medication or note", onclick: () => eventDialog(bed) };
  return h("button.event", attributes, icon("plus"), h("span.long", {}, "Event"));
}
