// Importing a whole recording or, given an admission, its seizures. Nothing is stored unseen.

import { admissionPath, get, send } from "../api.js";
import { h, icon, show } from "../dom.js";
import { may, session } from "../session.js";
import { duration, exactDuration, seconds, stamp } from "../time.js";
import { action, choice, facts, field, form, load, panel, same, table, toast } from "../widgets.js";
import { identity, link } from "../words.js";

const PATIENCE_MS = 3_600_000;
/** Of a recording in several files, the one that names the others. */
const headerOf = (files) => files.find(({ name }) => /\.(hea|vhdr)$/i.test(name))
  ?? files.find(({ name }) => /\.eeg$/i.test(name)) ?? files.find(({ name }) => /\.lay$/i.test(name));
const START = { type: "datetime-local", step: 1, min: "1971-01-01T00:00", max: "2199-01-01T00:00" };
const LABELS = ["seizure_labels", "seizure_end_labels"];

const labelFields = () => h("div.pair", {},
  field("Seizure label", LABELS[0], {}, "If your marks are not counted: the whole text of one that begins a seizure. Put ; between several."),
  field("Seizure end label", LABELS[1], {}, "Likewise, of one that ends it."));

function upload(path, chosen, values, extra = []) {
  const files = [...new Map([...chosen, ...extra].map((file) => [file.name, file])).values()];
  if (chosen.length > 1 && !headerOf(chosen)) throw new Error("Choose one file, or a .hea, .vhdr, .eeg or .lay file with its parts.");
  const given = Object.entries(values).filter(([, value]) => typeof value === "boolean" || (typeof value === "string" && value));
  const sizes = files.map((file) => `${JSON.stringify(file.name)}:${file.size}`); // an object would put "100" first
  const labels = LABELS.map((name) => [name, values[name].split(";").filter((text) => text.trim())]);
  const rest = JSON.stringify({ ...Object.fromEntries([...given, ...labels]), file: (headerOf(chosen) ?? chosen[0]).name });
  return send("POST", path, new Blob([`{"files":{${sizes}},${rest.slice(1)}\n`, ...files]), PATIENCE_MS);
}

function findings({ rows, warnings }) {
  return [
    h("div.doubts", {}, warnings.map((warning) => h("p", {}, icon("warning"), warning[0].toUpperCase() + warning.slice(1)))),
    table({
      Onset: ({ listed }) => h("span.whole", {}, stamp(listed.onset_at) || listed.text),
      Lasted: ({ listed }) => (listed.end_at ? exactDuration(seconds(listed.end_at) - seconds(listed.onset_at)) : "Not known"),
      Type: ({ listed }) => [session.seizure_types[listed.type] ?? "Not known", listed.vigilance].filter(Boolean).join("; "),
      "In the file": ({ listed }) => h("span.muted", {}, listed.place),
      Outcome: (row) => h(["new", "timed", "moved"].includes(row.outcome) ? "b" : "span", {}, row.words),
    }, rows, "It marks no seizure."),
  ];
}

/** A form whose import is offered only below the preview of these very values. */
function previewed(fields, sendForm, describe, done) {
  const result = h("div");
  const run = async (values) => {
    const attempt = (result.attempt = Symbol());
    show(result, h("p.muted", { role: "status" }, "Sending and reading it…"));
    const preview = await sendForm(element, { ...values, preview: true }).finally(() => show(result));
    if (result.attempt !== attempt) return;
    const store = async () => {
      element.inert = true;
      const waiting = result.appendChild(h("p.muted", { role: "status" }, "Importing. A day of ECG takes about a minute."));
      try {
        return done(await sendForm(element, values));
      } finally {
        element.inert = false;
        waiting.remove();
      }
    };
    const { summary, changes } = describe(preview);
    const go = changes && action("button.primary", {}, store, "Import");
    show(result, panel("Preview", go, h("div.stack", {}, summary, findings(preview))));
    result.scrollIntoView({ block: "nearest" });
  };
  const element = form("form.panel.stack", run, ...fields, h("div.buttons", {}, h("button", {}, "Preview")));
  element.addEventListener("input", () => {
    result.attempt = null;
    show(result);
  });
  return [element, result];
}

function leave(admission, signal, words) {
  toast(words);
  if (!signal.aborted) location.hash = link("admission", { id: admission });
}

function recordingForm(signal) {
  const sendForm = ({ elements }, values) => {
    const [listing] = elements.table.files;
    return upload("/imports", [...elements.recording.files], { ...values, seizures: listing?.name }, listing ? [listing] : []);
  };
  const describe = (found) => ({
    changes: !found.already_there || found.rows.some((row) => ["new", "timed", "moved"].includes(row.outcome)),
    summary: [
      found.already_there && h("p", {}, "This recording is already stored: ", h("a", { href: link("admission", { id: found.admission }) }, "open its stay"), "."),
      facts({
        From: stamp(found.from_at),
        Lasts: duration(seconds(found.until_at) - seconds(found.from_at)),
        Channel: found.channel ?? "R-R intervals",
        Limits: found.preset,
      }),
    ],
  });
  return previewed([
    h("p.muted", {}, "It is analysed as on the ward, and stored as a stay under its own date. Nobody is paged."),
    field("Recording", "recording", { type: "file", multiple: true, required: true }, "EDF, BDF, TRC or text; or all the files of a BrainVision, WFDB, Nihon Kohden or Persyst record."),
    field("Table of seizures", "table", { type: "file" }, "Otherwise its own annotations are used."),
    labelFields(),
    h("div.pair", {},
      field("Patient’s name", "patient", { maxlength: 200 }),
      field("Record number", "record_number", { maxlength: 64 }),
      choice("Limits", "preset", [["", "The ward’s"], ...same(Object.keys(session.presets))], "")),
    h("div.pair", {},
      field("Start", "start", START, "If the file has no date, or a wrong one."),
      field("ECG channel", "channel", {}, "If it is not found by itself."),
      field("Sampling rate, Hz", "sampling_frequency", { type: "number", step: "any", min: 1 }, "For text with no time column.")),
    h("div.pair", {},
      choice("It holds", "kind", [["ecg", "ECG"], ["rr", "R-R intervals"]], "ecg"),
      choice("Unit", "unit", [["", "As the file says"], ...same(["V", "mV", "uV"])], ""),
      choice("Sensitivity", "sensitivity", [["", "As the limits say"], ["standard", "Standard"], ["high", "High"]], "")),
  ], sendForm, describe, (stored) => {
    for (const fault of stored.faults) toast(`Part of it was not analysed: ${fault}`, { failed: true });
    leave(stored.admission, signal, "The recording is imported.");
  });
}

function seizureForm(id, signal) {
  const path = `${admissionPath(id)}/seizure-imports`;
  const earlier = h("div");
  const undo = (each) => async () => {
    const answer = await send("DELETE", `${path}/${each.import_id}`);
    list();
    element.dispatchEvent(new Event("input"));
    return answer;
  };
  const list = () => load(earlier, async () => table({
    Import: (each) => each.import_id,
    When: (each) => h("span.whole", {}, stamp(each.imported_at)),
    By: (each) => each.imported_by,
    Offset: (each) => `${each.offset_s} s`,
    Seizures: (each) => each.seizures,
    Undo: (each) => (each.undone_by ? `Undone by ${each.undone_by}` : action("button", { "aria-label": `Undo import ${each.import_id}` }, undo(each), "Undo")),
  }, await get(path), "No seizures have been imported."));
  const describe = (found) => ({
    changes: found.changed > 0,
    summary: h("p.muted", {}, `${found.changed ? "Nothing is stored until you press Import." : "It would change nothing."} Times in seconds count from ${stamp(found.counts_from)}.`),
  });
  const [element, result] = previewed([
    field("Table, or recording with annotations", "source", { type: "file", multiple: true, required: true }, "CSV, TSV, EDF+ or BDF+; or all the files of a BrainVision, WFDB, Nihon Kohden or Persyst record."),
    h("div.pair", {},
      field("Clock offset, s", "offset_s", { type: "number", step: "any", value: "0", min: -86400, max: 86400 }, "40 if the EEG’s clock is 40 s behind. To correct it, import the file again."),
      field("Start of the EEG recording", "start", START, "For times in seconds, if the file does not say."),
      field("Recording’s name", "record", {}, "If the table lists several.")),
    labelFields(),
  ], ({ elements }, values) => upload(path, [...elements.source.files], values), describe, (stored) => {
    leave(id, signal, `Imported. Seizures changed: ${stored.changed}.`);
  });
  list();
  return [element, result, panel("Earlier imports", null, earlier)];
}

export function importPage(main, { id }, signal) {
  load(main.appendChild(h("div.page")), async () => {
    if (!may("clinician")) return h("p.nothing", {}, "Importing needs the clinician role.");
    const stay = id && (await get(admissionPath(id))).admission;
    const whose = stay && h("p.muted", {}, h("a", { href: link("admission", { id }) }, h("bdi", {}, identity(stay) || "This stay")), ` · ${stamp(stay.from_at)} to ${stamp(stay.until_at) || "now"}`);
    return [
      h("header.page-head", {}, h("div", {}, h("h1", {}, id ? "Import seizures" : "Import a recording"), whose)),
      id ? seizureForm(id, signal) : recordingForm(signal),
    ];
  });
}
