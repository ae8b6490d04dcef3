// A seizure's earlier revisions, and joining, parting, removing and restoring it.

import { admissionPath, get, send, withQuery } from "../api.js";
import { h } from "../dom.js";
import { may, session } from "../session.js";
import { clock, seconds, stamp } from "../time.js";
import { action, choice, closeDialog, dialog, table, tick } from "../widgets.js";
import { kindName, typed } from "../words.js";

const ACTS = {
  marked: "Marked by staff",
  attached: "Its alarms changed",
  withdrawn: "The mark was withdrawn",
  labelled: "Labelled",
  confirmed: "Saved",
  added: "Added",
  imported: "Imported",
  removed: "Removed",
  joined: "Joined",
  parted: "Parted",
  restored: "Restored",
};
export const STALE = 409;

export const seizurePath = ({ seizure_id: id }) => `/seizures/${encodeURIComponent(id)}`;
export const fetchHistory = (stay) => get(`${admissionPath(stay.id)}/seizure-history`);
export const revisionsOf = (history, { seizure_id: id }) => history.revisions.filter((each) => each.seizure_id === id);
export const kindOf = ({ type, vigilance }) => [session.seizure_types[type] ?? type, vigilance && `while ${vigilance}`].filter(Boolean).join(", ");

/** The page is drawn again after a save, and after one that was refused because the page was old. */
export async function saving(request, detail, changed) {
  try {
    const { warning } = await request;
    changed();
    return { detail, warning };
  } catch (error) {
    if (error.status === STALE) {
      closeDialog();
      changed();
    }
    throw error;
  }
}

export function removeDialog(seizure, changed) {
  const words = h("p", {}, `The seizure of ${stamp(seizure.time)} will no longer be counted. It can be restored.`);
  const remove = () => send("DELETE", withQuery(seizurePath(seizure), { revision: seizure.revision }));
  dialog("Not a seizure", words, "Remove", () => saving(remove(), "It no longer counts as a seizure.", changed), { danger: true });
}

export function joinDialog(seizure, stay, changed) {
  const apart = (other) => Math.abs(seconds(other.time) - seconds(seizure.time));
  const others = stay.seizures.filter((each) => each.seizure_id !== seizure.seizure_id).sort((a, b) => apart(a) - apart(b));
  const content = [
    choice(`The seizure of ${stamp(seizure.time)} is one with that of`, "other", others.map((each, index) => [index, stamp(each.time)]), 0),
    h("p.muted", {}, "They will count once, from the earlier onset to the later end. History can undo it."),
  ];
  const join = (other) => send("POST", `${seizurePath(seizure)}/join`, { other_id: other.seizure_id, revision: seizure.revision, other_revision: other.revision });
  const doubts = ({ other }) => [apart(others[other]) > 1800 && "They begin over half an hour apart."];
  dialog("Join two seizures", content, "Join", ({ other }) => saving(join(others[other]), "Joined the seizures.", changed), { doubts });
}

export async function partDialog(seizure, stay, changed) {
  const signs = (await fetchHistory(stay)).signs.filter(({ event_id: id }) => seizure.event_ids.includes(id) || seizure.alarm_ids.includes(id));
  const words = ({ kind, time }) => `${kind === "mark" ? "Marked by staff" : `${kindName(kind)} alarm`}, ${stamp(time)}`;
  const content = [h("p", {}, "Which of these belong to another seizure? That one will have no times until you set them."), signs.map((sign) => tick(words(sign), sign.event_id))];
  const part = (ticked) => send("POST", `${seizurePath(seizure)}/part`, { event_ids: Object.keys(ticked), revision: seizure.revision });
  dialog("Part a seizure", content, "Part", (ticked) => saving(part(ticked), "They are now two seizures.", changed));
}

function asItWas(revision, history) {
  const other = history.revisions.find((each) => each.revision === revision.revision && each.seizure_id !== revision.seizure_id);
  if (revision.state === "joined") return `Part of the seizure of ${stamp(other?.time)}`;
  if (revision.state === "removed") return "Not a seizure";
  const times = revision.onset_at || revision.end_at ? `${stamp(revision.onset_at) || "Onset not known"} to ${revision.end_at ? clock(seconds(revision.end_at)) : "an end not known"}` : "No times";
  return [
    h("div", {}, revision.confirmed ? times : "Waits for a clinician"),
    h("div", {}, kindOf(revision)),
    h("div.muted", {}, typed(revision.note)),
  ];
}

function restoreButton(revision, newest, changed, words = "Restore") {
  const restore = async () => {
    const request = send("POST", `${seizurePath(revision)}/restore`, { to_revision: revision.revision, revision: newest.revision });
    const answer = await saving(request, "Restored the seizure.", changed);
    closeDialog();
    return answer;
  };
  return may("clinician") && action("button", {}, restore, words);
}

export async function historyDialog(seizure, stay, changed) {
  const history = await fetchHistory(stay);
  const revisions = revisionsOf(history, seizure).toReversed();
  const entry = (revision, index) => h("li", {},
    h("div", {},
      h("b", {}, ACTS[revision.act] ?? revision.act),
      h("span.muted", {}, ` ${[revision.revised_by, stamp(revision.revised_at)].filter(Boolean).join(", ")}`),
      asItWas(revision, history)),
    index ? revision.state === "standing" && restoreButton(revision, revisions[0], changed) : h("span.tag", {}, "Now"));
  dialog(`History of the seizure of ${stamp(seizure.time)}`, h("ol.revisions", {}, revisions.map(entry)));
}

/** Those that no longer count, or of those only the one that had this alarm. */
export async function goneSeizures(stay, changed, alarmId) {
  const history = await fetchHistory(stay);
  const newest = [...new Map(history.revisions.map((each) => [each.seizure_id, each])).values()];
  const gone = newest.filter((each) => each.state !== "standing" && (!alarmId || each.alarm_ids.includes(alarmId)));
  const lastStanding = (seizure) => revisionsOf(history, seizure).findLast((each) => each.state === "standing");
  return gone.length > 0 && h("details.gone", { open: Boolean(alarmId) }, h("summary", {}, `Removed or joined (${gone.length})`), table({
    Was: (seizure) => stamp(seizure.time),
    Now: (seizure) => (seizure.act === "withdrawn" ? ACTS.withdrawn : asItWas(seizure, history)),
    By: (seizure) => [seizure.revised_by, stamp(seizure.revised_at)].filter(Boolean).join(", "),
    "": (seizure) => h("div.buttons", {},
      lastStanding(seizure) && restoreButton(lastStanding(seizure), seizure, changed, seizure.state === "joined" ? "Part again" : "Restore"),
      action("button.quiet", {}, () => historyDialog(seizure, stay, changed), "History…")),
  }, gone.sort((a, b) => seconds(a.time) - seconds(b.time))));
}
