// The channels under a row of ECG, on its time axis. The units are the row's own.

import { svg } from "../dom.js";
import { session } from "../session.js";
import { sensorName, troubleWords } from "../words.js";

/** A lane is this many usual breaths tall. */
export const BREATHS_TALL = 1.6;

/** Each stretch as `[time, value]`, with a null between two, so that a gap is drawn as one. */
export const samplesOf = ({ stretches }) => stretches.flatMap(({ start, sampling_frequency: rate, values }) =>
  [...values.map((value, index) => [start + index / rate, value]), [start + (values.length - 0.5) / rate, null]]);

/** Each second is a level of its own, and one that is absent is a gap. */
const levelsOf = ({ readings }) => readings.flatMap(([at, , value], index) =>
  [[at, value], [at + 1, value], ...(readings[index + 1]?.[0] < at + 1.5 ? [] : [[at + 1, null]])]);

/** Where a sensor was off or faulty. */
export function troubleSpans(name, { readings }) {
  const spans = [];
  for (const [at, sensor] of readings) {
    const text = troubleWords(name, sensor);
    if (text && spans.at(-1)?.text === text && at - spans.at(-1).to < 0.5) spans.at(-1).to = at + 1;
    else if (text) spans.push({ from: at, to: at + 1, shade: "poor", text });
  }
  return spans;
}

const known = (points) => Float64Array.from(points.filter(([, value]) => value !== null), ([, value]) => value).sort();

/** One scale serves every row of a screen. `everyS` spaces the numbers. */
function lane(stored, name) {
  const { wave, reading, unit } = session.channels[name];
  const channel = stored.channels[name];
  const [points, troubles] = [wave ? samplesOf(channel) : levelsOf(channel), troubleSpans(name, channel)];
  const all = known(points);
  const [low, high] = [unit === "%" ? Math.min(85, all[0]) : 0, unit === "%" ? 100 : all.at(-1)];
  const depth = name === "belt" && stored.breath_depth;
  const span = (wave ? depth * BREATHS_TALL || all.at(-1) - all[0] : (high - low) * 1.2) || 1;
  function draw(from, until, { x, top, height, everyS }) {
    const overhang = wave ? 0 : 1;
    const shown = points.filter(([at]) => at >= from - overhang && at <= until + overhang).map(([at, value]) => [Math.min(until, Math.max(from, at)), value]);
    const values = known(shown);
    const middle = wave ? (values[Math.floor(values.length * 0.05)] + values[Math.floor(values.length * 0.95)]) / 2 : (low + high) / 2;
    const y = (value) => (top + height * Math.min(1, Math.max(0, 0.5 - (value - middle) / span))).toFixed(2);
    const trace = shown.map(([at, value], index) => (value === null ? "" : `${shown[index - 1]?.[1] == null ? "M" : "L"}${x(at)} ${y(value)}`)).join("");
    const lost = troubles.filter(({ from: first, to }) => first < until && to > from);
    const words = (at, text, anchor) => svg("text", { x: x(at), y: top + height * 0.65, "text-anchor": anchor }, text);
    const numbered = wave ? [] : channel.readings.filter(([at, , value]) => at >= from && at + 1 <= until && value !== null && Math.round(at - from) % everyS === everyS >> 1);
    return svg("g", { class: "lane", "data-channel": name },
      lost.map((each) => svg("rect", { x: x(Math.max(from, each.from)), y: top, width: x(Math.min(until, each.to)) - x(Math.max(from, each.from)), height })),
      svg("path", { d: trace }),
      name === "belt" && stored.breaths.filter((at) => at >= from && at < until).map((at) => svg("circle", { cx: x(at), cy: top + height * 0.08, r: height * 0.055 })),
      numbered.map(([at, , value]) => words(at + 0.5, `${Math.round(value)}${unit}`, "middle")),
      lost.length > 0 && words((Math.max(from, lost[0].from) + Math.min(until, lost[0].to)) / 2, lost[0].text, "middle"),
      !trace && !lost.length && words((from + until) / 2, `No ${wave ? session.channels[name].sensor : reading.toLowerCase()} for this time`, "middle"));
  }
  return { name: sensorName(name), draw };
}

export const lanesOf = (stored) => Object.keys(stored.channels).filter((name) => name in session.channels).map((name) => lane(stored, name));
