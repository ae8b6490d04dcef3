// Searching the audit log.

import { get } from "../api.js";
import { h, setText } from "../dom.js";
import { stamp } from "../time.js";
import { field, load, paged, panel, table, tick } from "../widgets.js";
import { link } from "../words.js";

/** As Review prints it. A search needs no more. */
const ID_LETTERS = 19;

const told = (detail) => Object.entries(detail).map(([key, value]) => `${key}: ${Array.isArray(value) ? value.length : value}`);

const entryTable = (entries) => table({
  Time: (entry) => h("span.whole", {}, stamp(entry.time)),
  User: (entry) => entry.username,
  Action: (entry) => entry.action,
  Bed: (entry) => entry.bed && h("span.cluster", {}, entry.bed),
  Admission: ({ admission }) => admission && h("a.cluster", { href: link("admission", { id: admission }) }, admission.slice(0, ID_LETTERS)),
  From: (entry) => entry.address,
  Detail: (entry) => h("span.muted", {}, told(entry.detail).join(" · ")),
}, entries, "No entries match.");

/** The log itself says which actions there are. */
function actionChoice() {
  const [summary, ticks] = [h("summary", {}, "Actions: all"), h("div.ticks")];
  const chosen = () => [...ticks.querySelectorAll(":checked")].map((box) => box.value);
  const box = (action) => h("label.tick", {}, h("input", { type: "checkbox", value: action }), action);
  const ontoggle = () => ticks.hasChildNodes() || load(ticks, async () => (await get("/audit/actions")).map(box));
  const onchange = () => setText(summary, `Actions: ${chosen().join(", ") || "all"}`);
  return { element: h("details.across", { ontoggle, onchange }, summary, ticks), chosen };
}

export function auditPanel(admission) {
  const [list, actions, others] = [h("div"), actionChoice(), tick("With that patient’s other admissions", "all_admissions")];
  others.firstChild.checked = true;
  const search = (event) => {
    event?.preventDefault();
    const typed = [...new FormData(filters)].map(([name, value]) => [name, value.trim()]);
    const wanted = { ...Object.fromEntries(typed), action: actions.chosen() };
    paged(list, (page) => get("/audit", { ...wanted, ...page }), entryTable);
  };
  const day = { type: "date", min: "1971-01-01", max: "2199-01-01" };
  const filters = h("form.filters", { role: "search", onsubmit: search },
    field("Patient", "patient", { placeholder: "Name or number", maxlength: 200 }),
    field("Admission id", "admission", { value: admission, maxlength: 64 }),
    field("Bed", "bed", { maxlength: 64, size: 6 }),
    field("User", "username", { maxlength: 64 }),
    field("First day", "first_day", day),
    field("Last day", "last_day", day),
    h("div.buttons", {}, h("button.primary", {}, "Search")),
    h("div.across", {}, others),
    actions.element);
  search();
  return panel("Audit log", null, filters, list);
}

/** Only an id is in the address, since the browser's history must hold no patient's name. */
export function auditPage(main, { admission }) {
  const back = admission && h("a.button", { href: link("admission", { id: admission }) }, "Back to the stay");
  main.append(h("div.page", {}, h("header.page-head", {}, h("h1", {}, "Audit trail"), back), auditPanel(admission)));
}
