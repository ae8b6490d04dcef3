// The heart rate or another feature over a span, the channels under it, and each detector's score against its limit.

import { admissionPath, get } from "../api.js";
import { h, show } from "../dom.js";
import { chart, steps } from "../plots/chart.js";
import { BREATHS_TALL, samplesOf, troubleSpans } from "../plots/lanes.js";
import { session } from "../session.js";
import { iso, seconds } from "../time.js";
import { choice, load, panel } from "../widgets.js";
import { sensorName, statisticName } from "../words.js";
import { fetchChannels, poorSpans } from "./stay.js";

const RATE = "heart_rate_bpm";
const LONGEST_S = 366 * 86_400;
/** Over more than this, breaths would only be a band of ink. */
const LONGEST_WAVE_S = 1800;

const pauseSpan = ({ time, until_at: until, length_s: length, whole }) =>
  ({ from: seconds(time), to: seconds(until), shade: "high", text: `No beat for ${whole ? "" : "at least "}${length.toFixed(1)} s`, below: true });

export function trendPanels(viewer, usual, signal) {
  const { place } = viewer;
  const [upper, scores, chooser] = [h("div"), h("div.charts"), h("div.feature-choice")];
  let [charts, poor, silent] = [[], [], []];
  const shading = () => [...poor, ...silent, ...viewer.spans, ...viewer.editor.spans(), { ...viewer.ecg.window(), shade: "window" }];
  const unnamed = () => shading().map((span) => ({ ...span, text: "" }));
  const onChannels = () => unnamed().slice(poor.length); // a poor ECG says nothing of them
  const shared = {
    signal,
    onPick: (at) => {
      viewer.editor.pick(at);
      viewer.go({ at });
    },
    onZoom: (from, to) => viewer.go({ from, to }),
  };

  function scoreChart(times, { detector, statistic, high, limit }, worth) {
    const made = chart({ ...shared, title: `${detector} · ${statisticName(statistic)}`, kind: "score", height: 120, spans: unnamed });
    made.draw([times, high, limit]);
    if (worth) made.element.append(h("p.caption", {}, `Advisory. ${worth}`));
    return made;
  }

  function readingChart(times, name, { mean, low, high }) {
    const { reading, unit } = session.channels[name];
    const made = chart({ ...shared, title: `${reading} (${unit})`, kind: "reading", unit, height: 110, spans: onChannels });
    made.draw([times, mean, low, high]);
    return made;
  }

  function waveChart(times, name, stored) {
    const [first, last, troubles] = [times[0], times.at(-1), troubleSpans(name, stored.channels[name])];
    const points = [[first, null], ...samplesOf(stored.channels[name]).filter(([at]) => at > first && at < last), [last, null]];
    const leastSpan = () => name === "belt" && stored.breath_depth * BREATHS_TALL;
    const made = chart({ ...shared, title: sensorName(name), kind: "wave", leastSpan, height: 110, spans: () => [...troubles, ...onChannels()] });
    const none = points.map(() => null);
    made.draw([points.map(([at]) => at), points.map(([, value]) => value), none, none]);
    return made;
  }

  const fetchAndDraw = () => load(upper, async () => {
    const asked = { start: iso(place.from), end: iso(Math.max(place.to, place.from + 30)), feature: place.feature, points: 900 };
    const { attempt } = upper;
    const { feature, quality, scores: scored, features, worth, pauses, readings = {} } = await get(`${admissionPath(viewer.stay.id)}/trends`, asked);
    const [from, to] = [asked.start, asked.end].map(seconds);
    const waves = to - from > LONGEST_WAVE_S ? [] : Object.keys(readings).filter((name) => session.channels[name].wave);
    const stored = waves.length > 0 && (await fetchChannels(viewer.stay, from, to, 6000));
    if (signal.aborted || attempt !== upper.attempt) return null;
    for (const each of charts) each.close();
    poor = poorSpans(quality);
    silent = pauses.map(pauseSpan);
    const times = steps(seconds(feature.start), feature.step_s, feature.mean.length);
    const title = h("span.screen-only", {}, "The box is the ECG below: click to move it, drag to zoom. Grey is unusable signal, paused alarms or a standby.");
    const main = chart({ ...shared, title, kind: place.feature === RATE ? "rate" : "feature", height: 150, spans: shading });
    main.draw([times, feature.mean, feature.low, feature.high]);
    const order = (score) => session.detectors.indexOf(score.detector) >>> 0;
    const above = [main, ...waves.map((name) => waveChart(times, name, stored)), ...Object.entries(readings).reverse().map((each) => readingChart(times, ...each))];
    charts = [...above, ...scored.toSorted((a, b) => order(a) - order(b)).map((score) => scoreChart(times, score, worth[score.detector]))];
    show(scores, charts.slice(above.length).map((each) => each.element), !scored.length && h("p.nothing", {}, "No scores are stored for this time."));
    if (!chooser.firstChild) chooser.append(choice("Feature", "feature", Object.entries(features), place.feature));
    return above.map((each) => each.element);
  });

  chooser.addEventListener("change", (event) => {
    event.target.blur();
    viewer.go({ feature: event.target.value });
  });
  const widen = () => {
    const more = Math.min(Math.max(place.to - place.from, 30), (LONGEST_S - (place.to - place.from)) / 2);
    viewer.go({ from: place.from - more, to: place.to + more });
  };
  const zooms = [h("button", { onclick: widen }, "Zoom out"), h("button", { onclick: () => viewer.go({ from: usual.from, to: usual.to }) }, "Reset")];
  return {
    load: fetchAndDraw,
    redraw: () => charts.forEach((each) => each.redraw()),
    feature: panel("Trend", [chooser, zooms], upper),
    detectors: panel("Detectors", h("span.key", {}, h("i.score"), "score", h("i.limit"), "limit"), scores),
  };
}
