// Staff's word that a seizure began or ended.

import { action } from "../widgets.js";
import { at, command } from "./commands.js";
import { feed } from "./feed.js";

const JUST_MARKED_S = 3;

const isMarked = (bed) => bed.marked_seizure_at != null;
export const markWords = (bed) => (isMarked(bed) ? "Seizure has ended" : "Seizure now");

export async function mark(bed) {
  // One button gives way to the other, and a second press must not stop the timer that the first began.
  if (isMarked(bed) && feed.now() - bed.marked_seizure_at < JUST_MARKED_S) throw new Error("Not done: the seizure was marked only just now, and its clock is running.");
  return command("seizure", { ...at(bed), ended: isMarked(bed) });
}

export function markButton(bed, words = markWords(bed)) {
  return action("button.seizure", { "aria-label": `${markWords(bed)} at bed ${bed.bed}` }, () => mark(bed), words);
}
