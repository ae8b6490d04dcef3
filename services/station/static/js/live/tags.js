// The tags on a tile: what is running at this bed, and how it differs from an ordinary one.

import { h, icon } from "../dom.js";
import { session } from "../session.js";
import { countdown } from "../time.js";
import { either } from "../words.js";
import { changedRates, changesInWords } from "./limits.js";
import { endableAt } from "./marks.js";

/** Each is `[class, icon, long words, short words, tooltip, words for a crowded tile]`. */
export function tagsOf(bed, ward) {
  const [postictal, paused, seizure] = [bed.postictal_left_s, bed.paused_left_s, bed.seizure_for_s].map((span) => span != null && countdown(span));
  const [changes, rates] = [changesInWords(bed), changedRates(bed)];
  const sharing = bed.same_record_as.join(", ");
  const byHand = bed.overridden.includes(session.paging_detector) ? "Seizure limit" : "Advisory limit";
  return [
    bed.moving_from === bed.bed && ["moving", "right", `Moving to ${bed.moving_to}`, `To ${bed.moving_to}`, "Watched here until the leads come off", bed.moving_to],
    seizure && endableAt(bed) == null && ["running", "clock", `Onset ${seizure} ago`, seizure, "Since the onset. The alarm outlasts the seizure.", seizure],
    bed.possible_seizure && ["possible", "wave", "Possible seizure", "Possible seizure", "The rate has risen. It pages if the rise holds.", "Seizure?"],
    paused && ["paused", "pause", `Paused ${paused} by ${bed.paused_by}`, `Paused ${paused}`, `Paused. ${bed.pause_reason}`, paused],
    postictal && ["postictal", "eye", `Postictal watch ${postictal}`, `Postictal ${postictal}`, "Postictal watch", postictal],
    ward.preset && bed.preset !== ward.preset && ["preset", "sliders", `${bed.preset} limits`, bed.preset, `The ${bed.preset} preset`, bed.preset],
    changes.length > 0 && ["own", "sliders", rates ? `Limits ${rates}` : "Own limits", rates ?? "Own", changes.join(", ")],
    bed.overridden.length > 0 && ["own", "sliders", `${byHand} set by hand`, "By hand", `Set by hand: ${bed.overridden.join(", ")}`],
    bed.sensitivity === "high" && ["sensitive", "sliders", "High sensitivity", "High sens.", "High seizure sensitivity"],
    sharing && ["caution", "warning", `Same record number as ${sharing}`, "Same no.", `Same record number as ${sharing}`],
  ].filter(Boolean);
}

export const tag = ([kind, mark, long, short, title, least]) =>
  h(`span.tag.${kind}`, { title }, icon(mark), either(long, short), least && h("span.least", { "aria-hidden": "true" }, least));
