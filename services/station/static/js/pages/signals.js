// An admission's stored signals: heart rate and detectors over a span, and the ECG at a point in it.

import { admissionPath, get } from "../api.js";
import { h, icon } from "../dom.js";
import { feed } from "../live/feed.js";
import { chart, steps } from "../plots/chart.js";
import { LEAD_IN_MM, MM_PER_S, paperRow } from "../plots/paper.js";
import { session } from "../session.js";
import { dayAndClock, iso, seconds } from "../time.js";
import { choice, load, panel } from "../widgets.js";
import { kindName, statisticName } from "../words.js";

const PX_PER_MM = 96 / 25.4;
const SETTLING_S = 15;

export function alarmSpan(alarm) {
  const to = seconds(alarm.ended_at) ?? Math.max(seconds(alarm.raised_at), alarm.open ? feed.now() : 0);
  return { from: seconds(alarm.onset_at), to, shade: alarm.priority, text: kindName(alarm.kind) };
}

/** Stretches in which beats could mostly not be trusted. */
function poorSpans({ start, step_s: step, unusable_s: unusable, lead_off_s: off }) {
  const spans = [];
  unusable.forEach((_, index) => {
    if (unusable[index] + off[index] < step / 2) return;
    const from = seconds(start) + index * step;
    if (spans.at(-1)?.to === from) spans.at(-1).to += step;
    else spans.push({ from, to: from + step, shade: "poor" });
  });
  return spans;
}

export function signalViewer({ admission, from, to, at, spans, markers }, signal) {
  const path = admissionPath(admission);
  const [rates, paper, scores, position] = [h("div"), h("div.papers"), h("div.charts"), h("span.muted")];
  let [charts, poor, gain, rowS, rows, shown] = [[], [], 10, 0, 3, [from, to]];
  let refresh;
  const pageS = () => rowS * rows;
  const shading = () => [...poor, ...spans, { from: at, to: at + pageS(), shade: "window" }];

  function showEcg(start) {
    clearTimeout(refresh);
    if (signal.aborted) return;
    at = Math.floor(start);
    for (const each of charts) each.redraw();
    load(paper, async () => {
      const [first, spanS] = [at, rowS];
      const ecg = await get(`${path}/ecg`, { start: iso(first), end: iso(first + pageS()) });
      position.textContent = dayAndClock(first);
      // What has only just happened is still on its way into the database.
      if (Math.abs(feed.now() - first) < pageS() + SETTLING_S) refresh = setTimeout(() => showEcg(at), 5000);
      return steps(first, spanS, rows).map((rowFrom) => paperRow(ecg, rowFrom, spanS, gain, markers));
    });
  }

  function showTrends(start, end) {
    shown = [start, Math.max(end, start + 30)];
    load(rates, async () => {
      const { feature, quality, scores: scored } = await get(`${path}/trends`, { start: iso(shown[0]), end: iso(shown[1]), points: 900 });
      if (signal.aborted) return null;
      for (const each of charts) each.close();
      poor = poorSpans(quality);
      const shared = { onPick: (picked) => showEcg(picked - pageS() / 2), onZoom: showTrends, signal };
      const times = steps(seconds(feature.start), feature.step_s, feature.mean.length);
      const title = "The box is the ECG below: click to move it, drag to zoom. Grey is unusable signal.";
      charts = [chart({ ...shared, title, kind: "rate", height: 170, spans: shading })];
      charts[0].draw([times, feature.mean, feature.low, feature.high]);
      const order = (score) => session.detectors.indexOf(score.detector) >>> 0;
      for (const { detector, statistic, high, limit } of scored.toSorted((a, b) => order(a) - order(b))) {
        const unnamed = () => shading().map((span) => ({ ...span, text: "" }));
        charts.push(chart({ ...shared, title: `${detector} · ${statisticName(statistic)}`, kind: "score", height: 120, spans: unnamed }));
        charts.at(-1).draw([times, high, limit]);
      }
      scores.replaceChildren(...charts.slice(1).map((each) => each.element));
      if (!scored.length) scores.append(h("p.nothing", {}, "No scores are stored for this time."));
      return charts[0].element;
    });
  }

  const sizes = new ResizeObserver(() => {
    const fits = Math.floor((paper.clientWidth / PX_PER_MM - LEAD_IN_MM) / MM_PER_S);
    const wanted = Math.min(15, Math.max(2, fits));
    if (wanted === rowS || !paper.clientWidth) return;
    [rowS, rows] = [wanted, wanted < 6 ? 4 : 3];
    showEcg(at);
  });
  sizes.observe(paper);
  signal.addEventListener("abort", () => sizes.disconnect());
  showTrends(from, to);

  const gains = choice("Gain", "gain", [5, 10, 20].map((mm) => [mm, `25 mm/s · ${mm} mm/mV`]), gain);
  gains.addEventListener("change", (event) => {
    gain = Number(event.target.value);
    showEcg(at);
  });
  const turn = (label, mark, pages) => h("button", { "aria-label": label, title: label, onclick: () => showEcg(at + pages * pageS()) }, icon(mark));
  const widen = () => showTrends(shown[0] - (shown[1] - shown[0]), shown[1] + (shown[1] - shown[0]));
  const zooms = [h("button", { onclick: widen }, "Zoom out"), h("button", { onclick: () => showTrends(from, to) }, "Reset")];
  return {
    panels: [
      panel("Heart rate", zooms, rates),
      panel("ECG", [position, gains, turn("Earlier ECG", "left", -1), turn("Later ECG", "right", 1)], paper),
      panel("Detectors", h("span.key", {}, h("i.score"), "score", h("i.limit"), "limit"), scores),
    ],
    position: () => at,
  };
}
