// ECG on the standard grid. One unit is a millimetre: 25 to the second, and `gain` to the millivolt.

import { svg } from "../dom.js";
import { clock } from "../time.js";

export const MM_PER_S = 25;
export const LEAD_IN_MM = 10;
export const GAINS = [5, 10, 20];
export const PRINTED_ROW_S = 7;
const HEIGHT_MM = 35;
const LANE_MM = 10;
const BEAT_LETTERS = { ectopic: "E", paced: "P", irregular: "I" };

function rules(width, step) {
  const down = Array.from({ length: width / step + 1 }, (_, index) => `M${index * step} 0v${HEIGHT_MM}`);
  const across = Array.from({ length: HEIGHT_MM / step + 1 }, (_, index) => `M0 ${index * step}h${width}`);
  return down.join("") + across.join("");
}

function samplesIn({ start, sampling_frequency: rate, ecg_mv: values }, from, until) {
  const first = Math.max(0, Math.ceil((from - start) * rate));
  const slice = values.slice(first, Math.max(0, Math.floor((until - start) * rate) + 1));
  return slice.map((mv, index) => [start + (first + index) / rate, mv]);
}

/** Where a pointer is, in an SVG's own units. */
export const pointIn = (element, { clientX, clientY }) => new DOMPoint(clientX, clientY).matrixTransform(element.getScreenCTM().inverse());

/** One row, from `from` for `spanS` seconds. It is not filtered, only centred. Each of `lanes` is drawn under it. */
export function paperRow({ stretches, beats }, from, spanS, gain, markers, lanes = []) {
  const [width, height] = [LEAD_IN_MM + spanS * MM_PER_S, HEIGHT_MM + lanes.length * LANE_MM];
  const runs = stretches.map((stretch) => samplesIn(stretch, from, from + spanS));
  const sorted = Float32Array.from(runs.flat().filter(([, mv]) => mv !== null), ([, mv]) => mv).sort();
  const centre = (sorted[Math.floor(sorted.length * 0.01)] + sorted[Math.floor(sorted.length * 0.99)]) / 2;
  const x = (at) => (LEAD_IN_MM + (at - from) * MM_PER_S).toFixed(2);
  const y = (mv) => (HEIGHT_MM / 2 + 1 - (mv - centre) * gain).toFixed(2);
  const trace = runs.flatMap((run) =>
    run.map(([at, mv], index) => (mv === null ? "" : `${run[index - 1]?.[1] == null ? "M" : "L"}${x(at)} ${y(mv)}`)));
  const within = (at) => at >= from && at < from + spanS;
  const label = `ECG from ${clock(from)} for ${spanS} seconds, with ${beats.filter(([at]) => within(at)).length} beats`;
  const row = svg("svg", { class: "paper", viewBox: `0 0 ${width} ${height}`, width: `${width}mm`, height: `${height}mm`, role: "img", "aria-label": label },
    svg("path", { class: "fine", d: rules(width, 1) }),
    svg("path", { class: "bold", d: rules(width, 5) }),
    svg("path", { class: "pulse", d: `M1 25h1.5v${-gain}h5v${gain}h1.5` }),
    svg("path", { class: "ecg", d: trace.join("") }),
    beats.filter(([at]) => within(at)).map(([at, kind]) => (kind in BEAT_LETTERS
      ? svg("text", { class: "unusual", x: x(at), y: 3.4, "text-anchor": "middle" }, BEAT_LETTERS[kind])
      : svg("circle", { cx: x(at), cy: 2.2, r: 0.5 }))),
    markers.filter(({ at }) => within(at)).map(({ at, text }, index) => {
      const late = at > from + spanS * 0.8;
      return [
        svg("path", { class: "marker", d: `M${x(at)} 0v${height}` }),
        svg("text", { class: "marker", x: x(at), dx: late ? -1 : 1, y: 7.5 + 3.5 * (index % 3), "text-anchor": late ? "end" : "start" }, text),
      ];
    }),
    lanes.map(({ name, draw }, index) => [
      draw(from, from + spanS, { x, top: HEIGHT_MM + index * LANE_MM + 0.5, height: LANE_MM - 1, everyS: 2 }),
      svg("text", { x: 1.2, y: HEIGHT_MM + (index + 0.7) * LANE_MM }, name),
    ]),
    svg("text", { x: 1.2, y: HEIGHT_MM - 1.5 }, clock(from)),
    !sorted.length && svg("text", { x: width / 2, y: HEIGHT_MM / 2 + 1, "text-anchor": "middle" }, "No ECG is stored for this time"));
  return Object.assign(row, {
    from,
    until: from + spanS,
    across: (at) => Number(x(at)),
    timeAt: (event) => from + Math.max(0, pointIn(row, event).x - LEAD_IN_MM) / MM_PER_S,
    millivoltsAt: (event) => -pointIn(row, event).y / gain,
  });
}
