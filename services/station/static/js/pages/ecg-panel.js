// Reading the stored ECG: as a strip on the grid, or compressed to many minutes a screen.

import { admissionPath, get } from "../api.js";
import { h, icon, setText, show } from "../dom.js";
import { feed } from "../live/feed.js";
import { calipers } from "../plots/calipers.js";
import { steps } from "../plots/chart.js";
import { compressedRows } from "../plots/compressed.js";
import { lanesOf } from "../plots/lanes.js";
import { GAINS, LEAD_IN_MM, MM_PER_S, PRINTED_ROW_S, paperRow } from "../plots/paper.js";
import { may } from "../session.js";
import { dayAndClock, fromField, iso, toField } from "../time.js";
import { choice, field, load, panel } from "../widgets.js";
import { kindName, link } from "../words.js";
import { listenForKeys, showKeys } from "./review-keys.js";
import { fetchChannels, poorSpans } from "./stay.js";

const PX_PER_MM = 96 / 25.4;
const SETTLING_S = 15;
const PRINTED_ROWS = 5;
const VIEWS = [[0, "Strip, 25 mm/s"], [300, "5 minutes"], [600, "10 minutes"], [1800, "30 minutes"], [3600, "1 hour"]];

/** What a view shows at a width: `rows` of `rowS` seconds from `from`, a little before the moment. */
function layout({ view, at }, width) {
  if (!view) {
    const rowS = [15, 10, 6, 5, 3].find((each) => (LEAD_IN_MM + each * MM_PER_S) * PX_PER_MM <= width) ?? 2;
    const rows = Math.min(30 / rowS, 6);
    return { rowS, rows, from: Math.round(at) - Math.round((rowS * rows) / 6) };
  }
  const rowS = [120, 60, 30].find((each) => each <= view / 10 && each * 7 <= width) ?? 30;
  return { rowS, rows: view / rowS, from: (Math.floor(Math.round(at) / rowS) - 1) * rowS };
}

export function ecgPanel(viewer, signal) {
  const { place, stay, editor } = viewer;
  if (!VIEWS.some(([view]) => view === place.view)) place.view = 0;
  if (!GAINS.includes(place.gain)) place.gain = 10;
  const [paper, printed, status] = [h("div.papers.screen-only"), h("div.papers.paper-only"), h("p.ecg-status", { role: "status" })];
  let [draw, refresh, width] = [null, null, 0];
  const shown = () => layout(place, width);
  const pageS = () => shown().rowS * shown().rows;
  const say = (text = "") => setText(status, text);
  const measuring = calipers(paper, say);
  function markers(channels) {
    const events = [...viewer.markers, ...viewer.events.filter((event) => !event.unmarked)];
    // One alarm stands for many presses, so each that raised none of its own is marked too.
    const pressed = channels.markers.filter(([at, kind]) => !events.some((event) => event.kind === kind && Math.abs(event.at - at) < 1));
    return [...events, ...pressed.map(([at, kind]) => ({ at, text: kindName(kind) })), ...editor.markers()];
  }

  async function strips({ from, rowS, rows }) {
    const to = from + PRINTED_ROWS * PRINTED_ROW_S;
    const [ecg, channels] = await Promise.all([get(`${admissionPath(stay.id)}/ecg`, { start: iso(from), end: iso(to) }), fetchChannels(stay, from - 1, to + 1, 1200)]);
    const lanes = lanesOf(channels);
    const rowsOf = (spanS, count) => steps(from, spanS, count).map((rowFrom) => paperRow(ecg, rowFrom, spanS, place.gain, markers(channels), lanes));
    return (forPrint) => (forPrint
      ? [rowsOf(PRINTED_ROW_S, PRINTED_ROWS), h("p.caption", {}, `From ${dayAndClock(from)}. 25 mm/s and ${place.gain} mm/mV at 100%. Not filtered.`)]
      : rowsOf(rowS, rows));
  }

  async function compressed({ from, rowS, rows }) {
    const points = rows * Math.min(rowS * 30, Math.floor(60_000 / rows), Math.round(width));
    const to = from + rowS * rows;
    const [overview, channels] = await Promise.all([get(`${admissionPath(stay.id)}/overview`, { start: iso(from), end: iso(to), points }), fetchChannels(stay, from, to, 5 * rowS * rows)]);
    const spans = () => [...poorSpans(overview.quality), ...viewer.spans, ...editor.spans()];
    return () => compressedRows(overview, { from, rowS, rows, width, gain: place.gain, at: place.at, spans: spans(), markers: markers(channels), lanes: lanesOf(channels) });
  }

  async function fetchAndDraw() {
    clearTimeout(refresh);
    if (signal.aborted || !width) return;
    const wanted = shown();
    views.querySelector("select").value = place.view;
    gains.querySelector("select").value = place.gain;
    for (const option of gains.querySelectorAll("option")) setText(option, place.view ? `Size ×${option.value / 10}` : `${option.value} mm/mV`);
    if (document.activeElement !== time) time.value = toField(Math.round(place.at));
    printLink.href = link("strip", { id: stay.id, at: layout({ at: place.at }, width).from, gain: place.gain });
    await load(paper, async () => {
      const { attempt } = paper;
      draw = null;
      const made = await (place.view ? compressed(wanted) : strips(wanted));
      if (attempt !== paper.attempt) return null;
      draw = made;
      // What has only just happened is still on its way into the database.
      const behindS = feed.now() - wanted.from;
      if (behindS > -SETTLING_S && behindS < pageS() + SETTLING_S) refresh = setTimeout(fetchAndDraw, 5000);
      return draw();
    });
    measuring.redraw();
  }

  function open(at, text) {
    viewer.go({ at });
    if (text) say(text);
    element.scrollIntoView({ block: "nearest" });
  }

  const move = (spanS) => viewer.go({ at: place.at + spanS });

  function stepEvent(by) {
    const stops = viewer.events.filter((event) => event.stop);
    const index = by > 0 ? stops.findIndex(({ at }) => at > place.at + 0.5) : stops.findLastIndex(({ at }) => at < place.at - 0.5);
    if (index < 0) return say(`There is no ${by > 0 ? "later" : "earlier"} event.`);
    return open(stops[index].at, `Event ${index + 1} of ${stops.length}: ${stops[index].text}, ${dayAndClock(stops[index].at)}.`);
  }

  function useCalipers(on) {
    if (on) editor.stopAsking();
    if (on && place.view) viewer.go({ view: 0 });
    measuring.use(on);
    calipersButton.setAttribute("aria-pressed", on);
  }

  const along = (values, name, by) => values[values.indexOf(place[name]) + by] ?? place[name];
  const acts = {
    page: (by) => move(by * pageS()),
    row: (by) => move(by * shown().rowS),
    event: stepEvent,
    rise: viewer.rises.step,
    view: (by) => viewer.go({ view: along(VIEWS.map(([view]) => view), "view", by) }),
    gain: (by) => viewer.go({ gain: along(GAINS, "gain", by) }),
    time: () => time.focus(),
    calipers: () => useCalipers(!measuring.on),
    pick: (name) => may("clinician") && editor.ask(name),
    print: () => may("nurse") && printLink.click(),
    stop: () => {
      useCalipers(false);
      editor.stopAsking();
    },
  };
  listenForKeys(acts, signal);

  const chooser = (label, name, options) => {
    const made = choice(label, name, options, place[name]);
    made.addEventListener("change", ({ target }) => {
      target.blur();
      viewer.go({ [name]: Number(target.value) });
    });
    return made;
  };
  const [views, gains] = [chooser("View", "view", VIEWS), chooser("Gain", "gain", GAINS.map((mm) => [mm, `${mm} mm/mV`]))];
  const timeField = field("Go to", "at", { type: "datetime-local", step: 1, required: true, min: "1971-01-01T00:00", max: "2199-01-01T00:00", "aria-label": "Go to" });
  const time = timeField.querySelector("input");
  const onsubmit = (event) => {
    event.preventDefault();
    document.activeElement.blur();
    open(fromField(time.value, place.at));
  };
  const button = (label, key, onclick, ...content) => h("button", { "aria-label": label, title: `${label} (${key})`, onclick }, content);
  const calipersButton = button("Calipers", "C", acts.calipers, "Calipers");
  const printLink = h("a.button", { title: "Print a strip (S)" }, "Print strip…");
  const element = panel("ECG", [
    h("div.buttons", {},
      button("Previous event", "P", () => stepEvent(-1), icon("left"), "Event"),
      button("Earlier ECG", "←", () => acts.page(-1), icon("left")),
      button("Later ECG", "→", () => acts.page(1), icon("right")),
      button("Next event", "N", () => stepEvent(1), "Event", icon("right"))),
    h("form.cluster", { onsubmit }, timeField, h("button", {}, "Go")),
    views, gains, calipersButton, may("nurse") && printLink,
  ], editor.element, h("div.under-tools.screen-only", {}, status, h("button.quiet.keys", { onclick: showKeys }, "Keys")), paper, printed);
  element.classList.add("ecg-panel");

  paper.addEventListener("click", (event) => {
    const at = event.target.closest("svg")?.timeAt(event);
    if (at == null || measuring.on || editor.pick(at)) return;
    if (place.view) viewer.go({ at, view: 0 });
  });
  const sizes = new ResizeObserver(() => {
    if (!paper.clientWidth || paper.clientWidth === width) return;
    width = paper.clientWidth;
    fetchAndDraw();
    viewer.trends.redraw();
  });
  sizes.observe(paper);
  signal.addEventListener("abort", () => sizes.disconnect());
  window.addEventListener("beforeprint", () => show(printed, draw?.(true)), { signal });
  window.addEventListener("afterprint", () => show(printed), { signal });

  return {
    element,
    open,
    say,
    load() {
      if (!measuring.on && !editor.asking()) say();
      return fetchAndDraw();
    },
    putAwayCalipers: () => useCalipers(false),
    window: () => ({ from: shown().from, to: shown().from + pageS() }),
    redraw() {
      if (draw) show(paper, draw());
      measuring.redraw();
    },
  };
}
