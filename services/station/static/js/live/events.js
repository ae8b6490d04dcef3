// What a nurse records at the bedside: a seizure's start and end, medication, and notes.

import { h, icon } from "../dom.js";
import { dialog, field } from "../widgets.js";
import { whose } from "./commands.js";
import { mark, markWords } from "./marks.js";
import { medicationDialog, saveNote, timeField } from "./medication.js";

export function eventDialog(bed) {
  const button = (selector, value, words) => h(selector, { name: "event", value }, words);
  const time = timeField(bed, "Time of the note or medication");
  // Enter presses a form's first button, and a space the focused one. Neither may mark a seizure,
  // or decide that a dose is only a note.
  const content = [
    h("button", { name: "event", value: "undecided", hidden: true }),
    whose(bed),
    h("div.pair.events", {}, button("button.seizure", "seizure", markWords(bed))),
    field("Note, or drug and dose", "text", { maxlength: 2000, autofocus: matchMedia("(pointer: fine)").matches }, "Kept in the patient’s record with your name. It is never paged."),
    time.element,
    h("div.pair", {}, button("button", "rescue_medication", "Rescue medication…"), button("button", "regular_medication", "Regular medication…")),
  ];
  dialog(`Event at bed ${bed.bed}`, content, "Save note", async ({ event = "note", text }) => {
    const note = () => saveNote(bed, { text, time: time.read() });
    if (event.endsWith("medication")) return medicationDialog(bed, event, { text, time });
    if (event === "seizure") {
      const answer = await mark(bed);
      if (text.trim()) await note().catch((error) => (answer.warning = `The note “${text}” was not saved. ${error.message}`));
      return answer;
    }
    if (!text.trim()) throw new Error("Type the note first.");
    if (event === "undecided") throw new Error("Not saved yet. Choose Rescue medication, Regular medication or Save note.");
    return note();
  });
}

export function eventButton(bed) {
  const attributes = { "aria-label": `Event at bed ${bed.bed}`, title: "Seizure, medication or note", onclick: () => eventDialog(bed) };
  return h("button.event", attributes, icon("plus"), h("span.long", {}, "Event"));
}
