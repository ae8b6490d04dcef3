// A whole stay: how well it was watched, its signals, seizures, medication, alarms and notes, and its report.

import { admissionPath, get } from "../api.js";
import { h, icon } from "../dom.js";
import { identify } from "../live/admitting.js";
import { feed } from "../live/feed.js";
import { isMedication, medicationButtons, noteInWords, withdrawButton } from "../live/medication.js";
import { may } from "../session.js";
import { duration, seconds, stamp } from "../time.js";
import { action, facts, load, paged, panel, table, tick } from "../widgets.js";
import { changeInWords, identity, link, originTag } from "../words.js";
import { dayChart } from "./days.js";
import { downloadReport, exportDialog } from "./exports.js";
import { alarmTable } from "./review.js";
import { seizureTable } from "./seizures.js";
import { signalViewer } from "./signals.js";
import { fetchStay } from "./stay.js";

function summary({ monitoring, seizures, alarms }) {
  const hours = (name) => monitoring && duration(monitoring[name] * 3600);
  const confirmed = seizures.filter((seizure) => seizure.confirmed);
  const missed = confirmed.filter((seizure) => !seizure.detected);
  const missedBut = (finder) => missed.filter((seizure) => seizure.found_by.includes(finder)).length || null;
  return h("section.panel.figures", { "aria-label": "Summary" }, facts({
    Monitored: hours("monitored_h"),
    Unusable: hours("unusable_h"),
    "No signal": hours("missing_h"),
    Paused: monitoring?.paused_h ? hours("paused_h") : null,
    Standby: monitoring?.standby_h ? hours("standby_h") : null,
    Alarms: alarms.length,
    "Confirmed seizures": confirmed.length,
    "Missed by the ECG": missed.length,
    "Of those, the EEG found": missedBut("eeg"),
    "Of those, button pressed": missedBut("button"),
    "To confirm": seizures.length - confirmed.length || null,
  }));
}

function alarmPanel(id) {
  const [list, advisories] = [h("div"), tick("With advisories", "advisories")];
  const fetchRows = (part) => get("/alarms", { admission: id, advisories: advisories.firstChild.checked, ...part });
  const fill = () => paged(list, fetchRows, (rows) => alarmTable(rows, { patients: false }));
  advisories.addEventListener("change", fill);
  fill();
  return panel("Alarms", advisories, list);
}

function entryTable(entries, viewer, columns, whenEmpty) {
  return table({
    Time: (entry) => h("button.quiet.moment", { onclick: () => viewer.ecg.open(seconds(entry.time)) }, stamp(entry.time)),
    By: (entry) => entry.username,
    ...columns,
  }, entries, whenEmpty);
}

export function admissionPage(main, { id }, signal) {
  const page = main.appendChild(h("div.page.review"));
  let showing = new AbortController();
  // The form saves both the name and the number, so it must not start from what an old page shows.
  const correctPatient = async () => {
    const { admission } = await get(admissionPath(id));
    if (!signal.aborted) identify(admission, reload);
  };
  const reload = () => load(page, async () => {
    const stay = await fetchStay(id);
    if (signal.aborted) return null;
    id = stay.id;
    showing.abort();
    showing = new AbortController();
    const { admission } = stay;
    const from = seconds(admission.first_signal_at ?? admission.from_at) ?? feed.now();
    const to = seconds(admission.last_signal_at) ?? from;
    const viewer = signalViewer(stay, { from, to, at: Math.max(from, to - 40) }, { changed: reload }, AbortSignal.any([signal, showing.signal]));
    const noted = { What: noteInWords, "": (note) => h("div.buttons", {}, withdrawButton(note, reload)) };
    return [
      h("header.page-head", {},
        h("div", {},
          h("h1.cluster", {}, h("bdi", {}, identity(admission) || "Admission"), originTag(admission.origin), !admission.admitted && h("span.tag.caution", {}, "Not admitted")),
          h("p.muted", {}, `Bed ${admission.beds?.join(" → ") ?? "unknown"} · ${stamp(admission.from_at)} to ${stamp(admission.until_at) || "now"}`, stay.limits && ` · Limits: ${stay.limits}`)),
        h("div.buttons", {},
          may("nurse") && action("button", {}, correctPatient, "Patient…"),
          may("admin") && [
            h("a.button", { href: link("audit", { admission: id }) }, "Audit trail"),
            h("a.button", { href: link("erase", { id }) }, "Erase…"),
          ],
          may("clinician") && [
            h("button", { onclick: () => viewer.editor.open() }, "Add missed seizure…"),
            h("a.button", { href: link("import", { id }) }, "Import seizures…"),
            h("button", { onclick: () => exportDialog(id) }, "Export…"),
            action("button.primary", {}, () => downloadReport(id), icon("download"), "Report"),
          ])),
      summary(stay),
      viewer.trends.feature,
      viewer.ecg.element,
      viewer.rises.element,
      panel("Seizures", null, seizureTable(stay.seizures, viewer, reload)),
      panel("Medication", medicationButtons(admission, reload), dayChart(stay, viewer), entryTable(stay.notes.filter(isMedication), viewer, noted, "No medication has been recorded.")),
      alarmPanel(id),
      panel("Notes", null, entryTable(stay.notes.filter((note) => !isMedication(note)), viewer, noted, "No note has been written.")),
      panel("Limits, pauses and standbys", null, entryTable(stay.changes, viewer, { What: changeInWords }, "Nothing was changed.")),
      viewer.trends.detectors,
    ];
  });
  reload();
}
