// Erasing a patient on request: what goes, which other admissions they have, and what is left.

import { admissionPath, get, send } from "../api.js";
import { h, icon } from "../dom.js";
import { may } from "../session.js";
import { duration, stamp } from "../time.js";
import { form, load, table, tick, toast } from "../widgets.js";
import { identity, link, originTag } from "../words.js";
import { forgetSearch } from "./review.js";

const PATIENCE_MS = 600_000;

function stays(rows, first = {}) {
  return table({
    ...first,
    Patient: ({ admission: stay }) => h("span.cluster", {}, h("a", { href: link("admission", { id: stay.admission }) }, h("bdi", {}, identity(stay) || `Admission ${stay.admission.slice(0, 19)}`)), originTag(stay.origin)),
    From: ({ admission: stay }) => h("span.whole", {}, stamp(stay.from_at)),
    Monitored: (row) => duration(row.monitored_h * 3600),
    Alarms: (row) => row.alarms,
    Seizures: (row) => row.seizures,
    Notes: (row) => row.notes,
  }, rows, "");
}

function others(title, rows) {
  const box = ({ admission: stay, on_the_ward: here }) =>
    here ? "Still on the ward" : h("label.tick", {}, h("input", { type: "checkbox", name: `also ${stay.admission}`, value: stay.admission }), "Erase too");
  return rows.length > 0 && [h("h2", {}, title), stays(rows, { Erase: box })];
}

function confirmation({ chosen, same_number: sameNumber, same_name: sameName }, signal) {
  if (chosen.on_the_ward) {
    return h("section.panel.stack", {}, stays([chosen]), h("p.problem", {}, icon("warning"), "They are still on the ward. Discharge them first."));
  }
  const erase = async (values) => {
    const also = Object.keys(values).filter((name) => name.startsWith("also ")).map((name) => values[name]);
    const { admissions } = await send("POST", "/erasures", { admissions: [chosen.admission.admission, ...also] }, PATIENCE_MS);
    forgetSearch();
    toast(`Erased ${admissions.length === 1 ? "the admission" : `${admissions.length} admissions`}.`);
    if (!signal.aborted) location.replace(link("review", { list: "admissions" }));
  };
  const sure = tick("I have checked who this is. It cannot be undone.", "sure");
  sure.firstChild.required = true;
  return form("form.panel.stack", erase,
    h("p", {}, "The name, record number, ECG, analysis, alarms, pages, seizures, medication and notes of this admission go for good."),
    stays([chosen]),
    others("Their other admissions, by record number", sameNumber),
    others("The same name, but perhaps somebody else", sameName),
    h("p.muted", {}, "The audit log keeps that you did it. Kafka keeps the signal and alarms, with no name, for three days. Backups and exported files are not changed."),
    h("div.doubts", {}, sure),
    h("div.buttons", {}, h("a.button", { href: link("admission", { id: chosen.admission.admission }) }, "Cancel"), h("button.danger", {}, "Erase")));
}

export function erasePage(main, { id }, signal) {
  load(main.appendChild(h("div.page")), async () => [
    h("header.page-head", {}, h("h1", {}, "Erase a patient")),
    may("admin") ? confirmation(await get(`${admissionPath(id)}/erasure`), signal) : h("p.nothing", {}, "Erasing needs the admin role."),
  ]);
}
