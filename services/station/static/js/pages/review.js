// Searching for alarms and admissions.

import { API, get, withQuery } from "../api.js";
import { h, icon } from "../dom.js";
import { may, session } from "../session.js";
import { duration, fromField, iso, stamp } from "../time.js";
import { action, choice, field, paged, table } from "../widgets.js";
import { VERDICTS, identity, kindName, link, originTag, priorityMark, verdictTag } from "../words.js";
import { download } from "./exports.js";
import { alarmName } from "./stay.js";

/** Kept here and not in the address, since the browser's history must hold no patient's name. */
let wanted = {};
export const forgetSearch = () => (wanted = {});

const ALL = "all";
const bedCell = (row) => h("span.cluster", {}, row.bed ?? "Ward", originTag(row.origin));

/** The first, since a reminder asks for another. */
export function acknowledgement({ first_acknowledged_by: by, acknowledged_after_s: afterS }) {
  return by && (afterS === null ? by : [`${by}, `, h("span.whole", {}, `after ${duration(afterS)}`)]);
}

/** In shadow, only a system alarm's page to the technical staff is ever delivered. */
export const wouldHavePaged = (alarm) => alarm.shadow && alarm.paged && !alarm.delivered_at;

export function alarmTable(alarms, { patients = true } = {}) {
  return table({
    Alarm: (alarm) => h("a.cluster", { href: link("alarm", { id: alarm.alarm_id }) }, priorityMark(alarm.priority), alarmName(alarm), alarm.count > 1 && `×${alarm.count}`),
    Raised: (alarm) => h("span.whole", {}, stamp(alarm.raised_at)),
    Bed: bedCell,
    ...(patients && { Patient: identity }),
    Reason: (alarm) => h("span.muted", {}, alarm.reason),
    Acknowledged: (alarm) => acknowledgement(alarm) || h("span.muted", {}, !alarm.paged ? "Not paged" : wouldHavePaged(alarm) ? "Shadow: nobody paged" : "No"),
    Verdict: (alarm) => verdictTag(alarm.verdict),
  }, alarms, "No alarms match.");
}

function admissionTable(admissions) {
  return table({
    Patient: (stay) => h("a", { href: link("admission", { id: stay.admission }) }, identity(stay) || `Admission ${stay.admission.slice(0, 19)}`),
    Bed: (stay) => bedCell({ ...stay, bed: stay.beds?.join(" → ") }),
    From: (stay) => stamp(stay.from_at ?? stay.first_signal_at),
    Until: (stay) => stamp(stay.until_at) || "Still here",
    Limits: (stay) => [stay.preset, !stay.admitted && " (not admitted)"],
  }, admissions, "No admissions match.");
}

export function reviewPage(main, { list }) {
  const ofAlarms = list !== "admissions";
  const results = h("div");
  const query = () => ({
    patient: wanted.patient,
    bed: wanted.bed?.trim(),
    start: iso(fromField(wanted.start)),
    end: iso(fromField(wanted.end)),
    ...(ofAlarms && { kind: wanted.kind === ALL ? null : wanted.kind, advisories: Boolean(wanted.kind), verdict: wanted.verdict }),
  });
  const search = () => paged(results, (page) => get(ofAlarms ? "/alarms" : "/admissions", { ...query(), ...page }), ofAlarms ? alarmTable : admissionTable);
  const onsubmit = (event) => {
    event.preventDefault();
    wanted = { ...wanted, ...Object.fromEntries(new FormData(event.target)) };
    search();
  };
  const time = { type: "datetime-local", min: "1971-01-01T00:00", max: "2199-01-01T00:00" };
  const tab = (text, name, current) => h("a", { href: link("review", { list: name }), "aria-current": current && "page" }, text);
  const save = () => download(API + withQuery("/alarms.csv", query()));
  main.append(h("div.page", {},
    h("header.page-head", {}, h("h1", {}, "Review"),
      h("div.buttons", {},
        h("nav.tabs", { "aria-label": "Lists" }, tab("Alarms", "", ofAlarms), tab("Admissions", "admissions", !ofAlarms)),
        h("a.button", { href: link("safety") }, "Safety report"),
        may("clinician") && h("a.button", { href: link("import") }, "Import a recording…"))),
    h("form.panel.filters", { role: "search", onsubmit },
      field("Patient", "patient", { value: wanted.patient, placeholder: "Name or number", maxlength: 200 }),
      field("Bed", "bed", { value: wanted.bed, maxlength: 64, size: 6 }),
      field("From", "start", { ...time, value: wanted.start }),
      field("To", "end", { ...time, value: wanted.end }),
      ofAlarms && [
        choice("Kind", "kind", [["", "All but advisories"], [ALL, "All"], ...Object.keys(session.kinds).map((kind) => [kind, kindName(kind)])], wanted.kind),
        choice("Verdict", "verdict", [["", "Any"], ["unlabelled", "Unlabelled"], ...Object.entries(VERDICTS)], wanted.verdict),
      ],
      h("div.buttons", {}, h("button.primary", {}, "Search"), ofAlarms && may("clinician") && action("button", {}, save, icon("download"), "CSV"))),
    h("section.panel", { "aria-label": "Results" }, results)));
  search();
}
