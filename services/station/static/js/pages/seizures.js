// An admission's seizures, and setting a seizure's onset and end on the plot or by typing.

import { admissionPath, send } from "../api.js";
import { h, show } from "../dom.js";
import { may } from "../session.js";
import { clock, exactDuration, fromField, iso, seconds, stamp, toField } from "../time.js";
import { dialog, field, form, report, table } from "../widgets.js";
import { link } from "../words.js";

const seizurePath = ({ seizure_id: id }) => `/seizures/${encodeURIComponent(id)}`;
const notKnown = () => h("span.muted", {}, "not known");

/** As the report writes it. */
const lasted = (span) => (Math.round(span) < 120 ? `${Math.round(span)} s` : exactDuration(span));

function foundBy({ detected, alarm_ids: [alarm], marked_at: marked, marked_end_at: ended, marked_by: by }) {
  return [
    h("div", {}, detected ? h("a", { href: link("alarm", { id: alarm }) }, "Detected") : "Missed by the detector"),
    marked && h("div.muted", {}, `Marked by ${by}, ${clock(seconds(marked))}${ended ? ` to ${clock(seconds(ended))}` : ""}`),
  ];
}

export function seizureTable(seizures, viewer, changed) {
  const reject = (seizure) => dialog("Not a seizure", h("p", {}, `The seizure of ${stamp(seizure.time)} will no longer be counted. Its history is kept.`), "Remove", async () => {
    const { warning } = await send("DELETE", seizurePath(seizure));
    changed();
    return { detail: "It no longer counts as a seizure.", warning };
  }, { danger: true });
  return h("div.seizures", {}, table({
    Seizure: (seizure) => h("button.quiet.moment", { onclick: () => viewer.ecg.open(seconds(seizure.time)) }, stamp(seizure.time)),
    Onset: (seizure) => (seizure.onset_at ? clock(seconds(seizure.onset_at)) : notKnown()),
    End: (seizure) => (seizure.end_at ? clock(seconds(seizure.end_at)) : notKnown()),
    Lasted: (seizure) => (seizure.duration_s === null ? notKnown() : h("span.whole", {}, lasted(seizure.duration_s))),
    Found: foundBy,
    Confirmed: (seizure) => [
      seizure.confirmed ? seizure.confirmed_by : h("span.tag.caution", {}, "Waits for a clinician"),
      seizure.note && h("div.muted", {}, seizure.note),
    ],
    ...(may("clinician") && {
      "": (seizure) => h("div.buttons", {},
        h("button", { onclick: () => viewer.editor.open(seizure) }, seizure.confirmed ? "Set times…" : "Confirm…"),
        h("button.quiet", { onclick: () => reject(seizure) }, "Not a seizure…")),
    }),
  }, seizures, "No seizure is confirmed or marked."));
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

  async function save(seizure, note) {
    const [onset, end] = [iso(time("onset")), iso(time("end"))];
    const { warning } = await (seizure
      ? send("PUT", seizurePath(seizure), { onset_at: onset, end_at: end, note })
      : send("POST", `${admissionPath(viewer.stay.id)}/seizures`, { onset_at: onset, offset_at: end, note }));
    report({ detail: "Saved the seizure.", warning });
    changed();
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
    show(element, form("form.timing", ({ note }) => save(seizure, note),
      h("h3", {}, seizure ? `The seizure of ${stamp(seizure.time)}` : "A seizure that raised no alarm", h("span.muted", {}, " Leave a time empty if it is not known.")),
      h("div.timed", {}, labels.onset, pickers.onset),
      h("div.timed", {}, labels.end, pickers.end),
      field("Note", "note", { maxlength: 2000, value: seizure?.note.replaceAll("\n", " ") }),
      h("div.buttons", {}, length,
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
