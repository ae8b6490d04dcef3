// Staff's word that a seizure began or ended, or that it was marked by mistake.

import { h } from "../dom.js";
import { clock, exactDuration } from "../time.js";
import { action, dialog } from "../widgets.js";
import { at, command, whose } from "./commands.js";
import { feed } from "./feed.js";

const JUST_MARKED_S = 3;

const isMarked = (bed) => bed.marked_seizure_at != null;
/** When the seizure began whose end can be marked, whether staff or the detector found it. */
export const endableAt = (bed) => bed.marked_seizure_at ?? bed.detected_seizure_at;

const begin = (bed) => command("seizure", at(bed));

/** It names the seizure that this screen showed, so that a stale one cannot end the next. */
async function end(bed) {
  // Two people may press for one seizure, and the second must not stop the timer that the first began.
  if (isMarked(bed) && feed.now() - bed.marked_seizure_at < JUST_MARKED_S) throw new Error("Not done: the seizure was marked only just now, and its clock is running.");
  return command("seizure", { ...at(bed), ended: true, began_at: endableAt(bed) });
}

/** For a form, which keeps the bed as it was when it opened. */
export const markWords = (bed) => (isMarked(bed) ? "Seizure has ended" : "Seizure now");
export const mark = (bed) => (isMarked(bed) ? end(bed) : begin(bed));

function withdraw(bed) {
  const [from, until] = isMarked(bed) ? [bed.marked_seizure_at] : bed.ended_mark_at;
  const content = [
    whose(bed),
    h("p", {}, `The mark from ${clock(from)}${until ? `, of ${exactDuration(until - from)},` : ""} will not count as a seizure.`),
    h("p.muted", {}, "Its timer stops, and so does the postictal watch, unless something else began that. The detector’s alarms stay."),
  ];
  dialog(`Withdraw the seizure mark at bed ${bed.bed}`, content, "Withdraw", () => command("withdraw-mark", { ...at(bed), began_at: from }), { danger: true });
}

export function endSeizureButton(bed, words = "Seizure has ended") {
  return action("button.seizure", { "aria-label": `Seizure has ended at bed ${bed.bed}`, disabled: endableAt(bed) == null }, () => end(bed), words);
}

/** Each keeps its place and its meaning, so that a second press finds no other in its stead. */
export const markButtons = (bed) => [
  action("button.seizure", { "aria-label": `Seizure now at bed ${bed.bed}`, disabled: isMarked(bed) }, () => begin(bed), "Seizure now"),
  endSeizureButton(bed),
  h("button", { disabled: !isMarked(bed) && !bed.ended_mark_at, onclick: () => withdraw(bed) }, "Withdraw mark…"),
];

/** What those buttons depend on. A convulsion's onset wavers by a fraction of a second. */
export const markFacts = (bed) => [bed.admission, isMarked(bed), Math.round(endableAt(bed)), bed.ended_mark_at];
