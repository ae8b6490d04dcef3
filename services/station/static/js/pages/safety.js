// The safety report, for a committee to read on screen or on paper.

import { API, get, withQuery } from "../api.js";
import { h, icon } from "../dom.js";
import { fromField, iso, seconds, toField } from "../time.js";
import { action, choice, facts, field, load, panel, table } from "../widgets.js";
import { link } from "../words.js";
import { download } from "./exports.js";

const SOURCES = [["", "Real patients, if any"], ["live", "Real patients"], ["replay", "Replayed recordings"], ["simulated", "Simulated beds"]];
const CAUTION = "emuwatch is research software and not a certified medical device. A dash is a figure that cannot be given, never a zero.";

function figures({ title, note, columns, rows, totals }) {
  const cell = ({ decimals }, index) => (row) => (row[index] === null ? "–" : decimals === null ? h("bdi", {}, row[index]) : row[index].toFixed(decimals));
  const drawn = table(Object.fromEntries(columns.map((column, index) => [column.heading, cell(column, index)])), rows, "None.");
  [...drawn.querySelectorAll("tr")].forEach((line, number) => {
    line.classList.toggle("total", number > rows.length - totals);
    columns.forEach(({ decimals }, index) => line.cells[index].classList.toggle("figure", decimals !== null));
  });
  return panel(title, null, drawn, rows.length > 0 && h("p.muted.note", {}, note));
}

function draw(report) {
  return [
    h("section.panel.about", {}, h("h2", {}, h("bdi", {}, report.title)), facts(report.facts), report.banners.map((words) => h("p.banner", {}, icon("warning"), words))),
    panel("Summary", null, h("div.summary", {}, facts(report.summary)), h("ul.muted.note", {}, [...report.limits, CAUTION].map((words) => h("li", {}, words)))),
    report.tables.map(figures),
  ];
}

/** The period is in the address, so that a report can be linked to. */
export function safetyPage(main, { start, end, source }, signal) {
  const { style } = document.documentElement;
  signal.addEventListener("abort", () => style.removeProperty("--whose"));
  const results = h("div.stack");
  const time = { type: "datetime-local", min: "1971-01-01T00:00", max: "2199-01-01T00:00" };
  const onsubmit = (event) => {
    event.preventDefault();
    const given = Object.fromEntries(new FormData(form));
    [start, end, source] = [iso(fromField(given.start)), iso(fromField(given.end)), given.source];
    history.replaceState(null, "", link("safety", { start, end, source }));
    fetchReport();
  };
  let shown = null;
  const save = action("button", {}, () => download(API + withQuery("/safety.csv", shown)), icon("download"), "CSV");
  const print = h("button", { type: "button", onclick: () => window.print() }, "Print");
  const form = h("form.panel.filters", { onsubmit },
    field("From", "start", time), field("Until", "end", time), choice("Covers", "source", SOURCES, source),
    h("div.buttons", {}, h("button.primary", {}, "Show"), save, print));
  const fetchReport = () => load(results, async () => {
    const attempt = results.attempt;
    save.disabled = print.disabled = true;
    const report = await get("/safety", { start, end, source });
    if (attempt !== results.attempt || signal.aborted) return null;
    shown = { start: report.start, end: report.end, source: report.source };
    for (const name of ["start", "end"]) form.elements[name].value ||= toField(seconds(report[name])).slice(0, 16);
    save.disabled = print.disabled = false;
    style.setProperty("--whose", `"${CSS.escape(`${report.title} · ${report.facts.Covers} · ${report.facts.From} to ${report.facts.Until}`)}"`);
    return draw(report);
  });
  main.append(h("div.page.review.safety", {},
    h("header.page-head.screen-only", {}, h("h1", {}, "Safety report"), h("a.button", { href: link("review") }, "Back to Review")),
    form, results));
  fetchReport();
}
