// Downloads. They are fetched, not navigated to, so that a refusal never takes the alarms off screen.

import { API, Refusal, admissionPath, withQuery } from "../api.js";
import { h, show } from "../dom.js";
import { session } from "../session.js";
import { fromField, iso } from "../time.js";
import { choice, dialog, field, tick } from "../widgets.js";

export async function download(path) {
  const unreachable = () => Promise.reject(new Refusal("The station cannot be reached."));
  const response = await fetch(path).catch(unreachable);
  if (!response.ok) {
    const detail = (await response.json().catch(() => null))?.detail;
    throw new Refusal(detail ?? `The station answered ${response.status}.`, response.status);
  }
  const name = response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  const href = URL.createObjectURL(await response.blob().catch(unreachable));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  return { detail: `Downloaded ${name}.`, warning: response.headers.get("Emuwatch-Warning") };
}

export const downloadReport = (admission, choices = {}) => download(API + withQuery(`${admissionPath(admission)}/report`, choices));

export function exportDialog(admission) {
  const formats = choice("Format", "format", [...Object.entries(session.formats), ["report", "The report, as HTML"]]);
  const span = h("div.stack", {},
    h("div.pair", {}, field("From", "start", { type: "datetime-local", step: 1 }), field("To", "end", { type: "datetime-local", step: 1 })),
    h("p.muted", {}, "Leave the times empty for the whole stay."));
  const [extra, advised] = [h("div", {}, span), tick("Include the advisories and their detectors’ scores", "advisories")];
  formats.addEventListener("change", ({ target }) => show(extra, target.value === "report" ? advised : span));
  const content = [formats, extra, tick("Include the patient’s name, record number and notes", "identify")];
  dialog("Export", content, "Download", ({ format, start, end, identify, advisories }) => {
    if (format === "report") return downloadReport(admission, { identify: Boolean(identify), advisories: Boolean(advisories) });
    const query = { format, start: iso(fromField(start)), end: iso(fromField(end)), identify: Boolean(identify) };
    return download(API + withQuery(`${admissionPath(admission)}/export`, query));
  });
}
