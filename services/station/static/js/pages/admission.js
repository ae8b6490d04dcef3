// A whole stay: how well it was watched, its alarms, its missed seizures, and its report.

import { admissionPath, get, send } from "../api.js";
import { h, icon } from "../dom.js";
import { identify } from "../live/commands.js";
import { feed } from "../live/feed.js";
import { may } from "../session.js";
import { duration, fromField, iso, seconds, stamp, toField } from "../time.js";
import { action, dialog, facts, field, load, paged, panel, table } from "../widgets.js";
import { identity, originTag } from "../words.js";
import { downloadReport, exportDialog } from "./exports.js";
import { alarmTable } from "./review.js";
import { alarmSpan, signalViewer } from "./signals.js";

function addMissedSeizure(id, near, then) {
  const content = [
    h("p.muted", {}, "It is kept out of the patient’s calibration, and counts in training and evaluation."),
    field("Onset", "onset", { type: "datetime-local", step: 1, value: toField(near), required: true }, "Filled in from the ECG on screen."),
    field("Duration in seconds", "length", { type: "number", min: 1, max: 86_400, value: 60, required: true }),
    field("Note", "note", { maxlength: 2000 }),
  ];
  dialog("Add a missed seizure", content, "Add", async ({ onset, length, note }) => {
    const at = fromField(onset, near);
    const { warning } = await send("POST", `${admissionPath(id)}/seizures`, { onset_at: iso(at), offset_at: iso(at + Number(length)), note });
    then(at);
    return { detail: "Added the seizure.", warning };
  });
}

function missedTable(missed, reload) {
  const withdraw = async (label) => {
    await send("DELETE", `/labels/${encodeURIComponent(label.event_id)}`);
    reload();
    return { detail: "The seizure is withdrawn." };
  };
  return table({
    Onset: (label) => stamp(label.onset_at),
    Duration: (label) => duration(seconds(label.offset_at) - seconds(label.onset_at)),
    Note: (label) => label.note,
    "Added by": (label) => [label.labelled_by, " ", may("clinician") && action("button.quiet", {}, () => withdraw(label), "Withdraw")],
  }, missed, "None has been added.");
}

export function admissionPage(main, { id }, signal) {
  const page = main.appendChild(h("div.page"));
  const reload = (at) => load(page, async () => {
    const [{ admission: stay, monitoring, labels }, alarms] = await Promise.all([
      get(admissionPath(id)),
      get("/alarms", { admission: id, limit: 1000 }),
    ]);
    if (signal.aborted) return null;
    const from = seconds(stay.first_signal_at ?? stay.from_at) ?? feed.now();
    const to = seconds(stay.last_signal_at) ?? from;
    const missed = labels.filter((label) => !label.alarm_id);
    const missedSpans = missed.map((label) => ({ from: seconds(label.onset_at), to: seconds(label.offset_at), shade: "label", text: "Missed seizure" }));
    const spans = [...alarms.map(alarmSpan), ...missedSpans].sort((a, b) => a.from - b.from);
    const markers = spans.map((span) => ({ at: span.from, text: span.text }));
    const viewer = signalViewer({ admission: id, from, to, at: at ?? Math.max(from, to - 45), spans, markers }, signal);
    const hours = (name) => monitoring && duration(monitoring[name] * 3600);
    const alarmList = h("div");
    paged(alarmList, (part) => get("/alarms", { admission: id, ...part }), (rows) => alarmTable(rows, { patients: false }));
    return [
      h("header.page-head", {},
        h("div", {},
          h("h1.cluster", {}, h("bdi", {}, identity(stay) || "Admission"), originTag(stay.origin), !stay.admitted && h("span.tag.caution", {}, "Not admitted")),
          h("p.muted", {}, `Bed ${stay.beds?.join(" → ") ?? "unknown"} · ${stamp(stay.from_at)} to ${stamp(stay.until_at) || "now"}`)),
        h("div.buttons", {},
          may("nurse") && h("button", { onclick: () => identify(stay, reload) }, "Patient…"),
          may("clinician") && [
            h("button", { onclick: () => addMissedSeizure(id, viewer.position(), reload) }, "Add missed seizure…"),
            h("button", { onclick: () => exportDialog(id) }, "Export…"),
            action("button.primary", {}, () => downloadReport(id), icon("download"), "Report"),
          ])),
      h("section.panel.figures", { "aria-label": "Summary" }, facts({
        Monitored: hours("monitored_h"),
        Unusable: hours("unusable_h"),
        "No signal": hours("missing_h"),
        Alarms: alarms.length < 1000 ? alarms.length : "1000+",
        "Confirmed seizures": labels.filter((label) => label.kind === "seizure" && label.verdict === "true").length,
        "Of those, missed": missed.length,
      })),
      viewer.panels.slice(0, 2),
      panel("Alarms", null, alarmList),
      panel("Missed seizures", null, missedTable(missed, reload)),
      viewer.panels[2],
    ];
  });
  reload();
}
