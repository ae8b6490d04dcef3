// An admission's seizures, and setting a seizure's onset and end on the plot or by typing.

import { admissionPath, send } from "../api.js";
import { h, show } from "../dom.js";
import { may, session } from "../session.js";
import { clock, exactDuration, fromField, iso, seconds, stamp, toField } from "../time.js";
import { action, choice, field, form, load, report, table, tick } from "../widgets.js";
import { link, typed, typedBefore } from "../words.js";
import { seizureMeasures } from "./measures.js";
import { STALE, fetchHistory, goneSeizures, historyDialog, joinDialog, kindOf, partDialog, removeDialog, revisionsOf, seizurePath } from "./seizure-history.js";

const MARKERS = { eeg_seizure: "Found by the EEG system", button: "Event button pressed" };
const notKnown = () => h("span.muted", {}, "not known");

/** As the report writes it. */
const lasted = (span) => (Math.round(span) < 120 ? `${Math.round(span)} s` : exactDuration(span));

function foundBy({ detected, alarm_ids: alarms, marked_at: marked, marked_end_at: ended, marked_by: by }, stay) {
  const first = (kind) => stay.alarms.findLast((each) => alarms.includes(each.alarm_id) && each.kind === kind && !each.by_staff)?.alarm_id;
  return [
    h("div", {}, detected ? h("a", { href: link("alarm", { id: first("seizure") ?? alarms[0] }) }, "Detected in the ECG") : "Missed by the ECG’s detector"),
    Object.entries(MARKERS).map(([kind, words]) => first(kind) && h("div", {}, h("a", { href: link("alarm", { id: first(kind) }) }, words))),
    marked && h("div.muted", {}, `Marked by ${by}, ${clock(seconds(marked))}${ended ? ` to ${clock(seconds(ended))}` : ""}`),
  ];
}

function overlaps(seizure, other) {
  const [[from, to], [otherFrom, otherTo]] = [seizure, other].map((each) => [seconds(each.time), seconds(each.end_at ?? each.time)]);
  return other.seizure_id !== seizure.seizure_id && from <= otherTo && otherFrom <= to;
}

function buttons(seizure, viewer, changed) {
  const { stay } = viewer;
  const quiet = (words, work) => action("button.quiet", {}, work, words);
  const alarms = stay.alarms.filter((alarm) => !alarm.by_staff && seizure.alarm_ids.includes(alarm.alarm_id));
  const others = seizure.event_ids.filter((id) => !seizure.alarm_ids.includes(id));
  return h("div.buttons", {},
    may("clinician") && [
      h("button", { onclick: () => viewer.editor.open(seizure) }, seizure.confirmed ? "Edit…" : "Confirm…"),
      quiet("Not a seizure…", () => removeDialog(seizure, changed)),
      stay.seizures.length > 1 && quiet("Join…", () => joinDialog(seizure, stay, changed)),
      alarms.length + others.length > 1 && quiet("Part…", () => partDialog(seizure, stay, changed)),
    ],
    quiet("History…", () => historyDialog(seizure, stay, changed)));
}

/** With `alarmId`, the only removed seizure that is listed is the one that had that alarm. */
export function seizureTable(seizures, viewer, changed, alarmId = null) {
  const gone = h("div.screen-only");
  load(gone, () => goneSeizures(viewer.stay, changed, alarmId));
  return [h("div.seizures", {}, table({
    Seizure: (seizure) => [
      h("button.quiet.moment", { onclick: () => viewer.ecg.open(seconds(seizure.time)) }, stamp(seizure.time)),
      h("div", {}, kindOf(seizure)),
      viewer.stay.seizures.some((other) => overlaps(seizure, other)) && h("span.tag.caution", {}, "Overlaps another"),
    ],
    Onset: (seizure) => (seizure.onset_at ? clock(seconds(seizure.onset_at)) : notKnown()),
    End: (seizure) => (seizure.end_at ? clock(seconds(seizure.end_at)) : notKnown()),
    Lasted: (seizure) => (seizure.duration_s === null ? notKnown() : h("span.whole", {}, lasted(seizure.duration_s))),
    Found: (seizure) => foundBy(seizure, viewer.stay),
    "What it did": seizureMeasures,
    Confirmed: (seizure) => [
      seizure.confirmed ? seizure.confirmed_by : h("span.tag.caution", {}, "Waits for a clinician"),
      seizure.note && h("div.muted", {}, typed(seizure.note)),
    ],
    "": (seizure) => buttons(seizure, viewer, changed),
  }, seizures, alarmId ? "This alarm is part of no seizure." : "No seizure is confirmed or marked.")), gone];
}

/** The form stands over the ECG. While a time is being asked for, a click on a plot gives it. */
export function seizureEditor(viewer, changed) {
  const element = h("div.screen-only");
  let [fields, pickers, length, asking] = [null, null, null, null];
  const time = (name) => fields && fromField(fields[name].value, viewer.place.at);

  function ask(name) {
    asking = name;
    for (const [each, button] of Object.entries(pickers)) button.setAttribute("aria-pressed", each === name);
    if (name) viewer.ecg.putAwayCalipers();
    viewer.ecg.say(name ? `Click the ${name} on the ECG or the trend.` : "");
  }

  function update() {
    const known = time("onset") !== null && time("end") !== null;
    show(length, "Lasted ", h("b", {}, !known ? "not known" : time("end") < time("onset") ? "less than nothing" : lasted(time("end") - time("onset"))));
    viewer.redraw();
  }

  function close() {
    if (!fields) return;
    ask(null);
    fields = null;
    show(element);
    viewer.redraw();
  }

  /** Only what was changed in the form is sent, so that nothing else is rounded or overwritten. */
  function edits(seizure, { onset, end, note, type, vigilance }) {
    const shown = (at) => fromField(at ? toField(seconds(at)) : "", viewer.place.at);
    const [first, last] = [[onset, seizure.onset_at], [end, seizure.end_at]].map(([text, at]) => (fromField(text, viewer.place.at) === shown(at) ? at : iso(fromField(text, viewer.place.at))));
    const differ = Object.entries({ note, type, vigilance }).filter(([name, value]) => value !== (seizure[name] ?? "").replaceAll("\n", " "));
    return { ...Object.fromEntries(differ), ...((first !== seizure.onset_at || last !== seizure.end_at) && { onset_at: first, end_at: last }) };
  }

  async function save(seizure, values, insist) {
    const { note, type, vigilance } = values;
    try {
      const { warning } = await (seizure
        ? send("PUT", seizurePath(seizure), { ...edits(seizure, values), revision: values.insist ? insist.revision : seizure.revision })
        : send("POST", `${admissionPath(viewer.stay.id)}/seizures`, { onset_at: iso(time("onset")), offset_at: iso(time("end")), note, type, vigilance }));
      report({ detail: "Saved the seizure.", warning });
      changed();
    } catch (error) {
      if (error.status === STALE) {
        const newest = revisionsOf(await fetchHistory(viewer.stay), seizure).at(-1);
        insist.revision = newest.revision;
        show(insist, newest.state === "standing" && tick("Save my changes over theirs", "insist"), h("button", { type: "button", onclick: changed }, "Discard mine"));
      }
      throw error;
    }
  }

  function fill(onset, end) {
    [fields.onset.value, fields.end.value] = [onset, end].map((at) => (at ? toField(seconds(at)) : ""));
    ask(time("onset") === null ? "onset" : null);
    update();
  }

  function open(seizure = null) {
    const input = { type: "datetime-local", step: 1, min: "1971-01-01T00:00", max: "2199-01-01T00:00", oninput: update };
    const labels = { onset: field("Onset", "onset", { ...input, required: !seizure }), end: field("End", "end", input) };
    const picker = (name) => h("button", { type: "button", "aria-label": `Pick the ${name}`, title: `Key: ${name[0].toUpperCase()}`, onclick: () => ask(asking === name ? null : name) }, "Pick");
    fields = { onset: labels.onset.querySelector("input"), end: labels.end.querySelector("input") };
    [pickers, length] = [{ onset: picker("onset"), end: picker("end") }, h("span.length", { role: "status" })];
    const insist = h("div.buttons");
    show(element, form("form.timing", (values) => save(seizure, values, insist),
      h("h3", {}, seizure ? `The seizure of ${stamp(seizure.time)}` : "A seizure that raised no alarm", h("span.muted", {}, " Leave a time empty if it is not known.")),
      h("div.timed", {}, labels.onset, pickers.onset),
      h("div.timed", {}, labels.end, pickers.end),
      choice("Type", "type", [["", "Not known"], ...Object.entries(session.seizure_types)], seizure?.type ?? ""),
      choice("Began", "vigilance", [["", "Not known"], ["awake", "Awake"], ["asleep", "Asleep"]], seizure?.vigilance ?? ""),
      field("Note", "note", { maxlength: 2000, ...typedBefore(seizure?.note.replaceAll("\n", " ")) }),
      h("div.buttons", {}, length, insist,
        seizure?.marked_at && h("button", { type: "button", onclick: () => fill(seizure.marked_at, seizure.marked_end_at) }, "Use the marked times"),
        h("button", { type: "button", onclick: close }, "Cancel"),
        h("button.primary", {}, seizure && !seizure.confirmed ? "Confirm seizure" : "Save seizure"))));
    viewer.ecg.open(seizure ? seconds(seizure.time) : viewer.place.at);
    fill(seizure?.onset_at, seizure?.end_at);
  }

  return {
    element,
    open,
    asking: () => asking,
    stopAsking: () => fields && ask(null),
    /** With no form open, it opens that of the seizure on screen, or a new one. */
    ask(name) {
      const { from, to } = viewer.ecg.window();
      if (!fields) open(viewer.stay.seizures.find((each) => seconds(each.time) <= to && seconds(each.end_at ?? each.time) >= from));
      ask(name);
    },
    /** Whether the click was wanted. */
    pick(at) {
      if (!asking) return false;
      fields[asking].value = toField(Math.round(at));
      ask(asking === "onset" && time("end") === null ? "end" : null);
      update();
      return true;
    },
    markers: () => [{ at: time("onset"), text: "New onset" }, { at: time("end"), text: "New end" }].filter(({ at }) => at !== null),
    spans: () => (time("onset") === null ? [] : [{ from: time("onset"), to: Math.max(time("onset"), time("end")), shade: "label" }]),
  };
}
