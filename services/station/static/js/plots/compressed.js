// Many minutes of ECG, a row under a row. One unit is a pixel. There is no grid: it is for finding, not measuring.

import { svg } from "../dom.js";
import { clock, seconds } from "../time.js";
import { pointIn } from "./paper.js";

const [LEFT, RIGHT, TOP, LANE] = [58, 54, 16, 22];

/** Pixels for a microvolt, so that this screen's usual QRS takes over half of a row. */
function scaleFor({ low_uv: low, high_uv: high, step_s: step }, rowHeight) {
  const size = Math.max(1, Math.round(2 / step));
  const heights = [];
  for (let first = 0; first < high.length; first += size) {
    if (high[first] !== null) heights.push(Math.max(...high.slice(first, first + size)) - Math.min(...low.slice(first, first + size)));
  }
  // A floor, or the noise of a flat line would be blown up to look like beats.
  return (0.6 * rowHeight) / Math.max(400, heights.sort((a, b) => a - b)[heights.length >> 1] ?? 0);
}

function rateRange({ start, step_s: step, low, high }, from, until) {
  const cut = (values) => values.slice(...[from, until].map((at) => Math.round((at - seconds(start)) / step))).filter((bpm) => bpm !== null);
  return cut(low).length ? `${Math.round(Math.min(...cut(low)))}–${Math.round(Math.max(...cut(high)))}` : "–";
}

export function compressedRows({ ecg, heart_rate: rate }, { from, rowS, rows, width, gain, at, spans, markers, lanes }) {
  const rowHeight = Math.max(20, Math.min(44, Math.floor(480 / rows)));
  const pitch = rowHeight + lanes.length * LANE;
  const [across, height, points] = [width - LEFT - RIGHT, TOP + rows * pitch, ecg.high_uv.length / rows];
  const scale = (scaleFor(ecg, rowHeight) * gain) / 10;

  function row(_, number) {
    const [start, top] = [from + number * rowS, TOP + number * pitch];
    const x = (time) => LEFT + (Math.min(Math.max(time - start, 0), rowS) / rowS) * across;
    const y = (uv) => (top + rowHeight * 0.62 - Math.max(-rowHeight, Math.min(rowHeight, uv * scale))).toFixed(1);
    const within = (time) => time >= start && time < start + rowS;
    const trace = ecg.high_uv.slice(number * points, (number + 1) * points).map((high, index, highs) => {
      if (high === null) return "";
      return `${highs[index - 1] == null ? "M" : "L"}${(LEFT + (index / points) * across).toFixed(1)} ${y(high)}V${y(ecg.low_uv[number * points + index])}`;
    }).join("");
    let textEnd = 0;
    const marker = ({ at: time, text }) => {
      const [late, room] = [x(time) > LEFT + across - 130, x(time) > textEnd];
      if (room) textEnd = x(time) + 6.5 * text.length;
      return [
        svg("path", { class: "marker", d: `M${x(time)} ${top}v${rowHeight}` }),
        room && svg("text", { class: "marker", x: x(time), dx: late ? -3 : 3, y: top + 10, "text-anchor": late ? "end" : "start" }, text),
      ];
    };
    return [
      spans.filter((span) => span.from < start + rowS && span.to >= start).map((span) =>
        svg("rect", { "data-shade": span.shade, x: x(span.from), y: top, width: Math.max(2, x(span.to) - x(span.from)), height: rowHeight })),
      svg("path", { class: "ecg", d: trace }),
      !trace && svg("text", { x: LEFT + across / 2, y: top + rowHeight * 0.62, "text-anchor": "middle" }, "no ECG"),
      svg("text", { x: 0, y: top + rowHeight * 0.62 + 4 }, clock(start)),
      svg("text", { x: width, y: top + rowHeight * 0.62 + 4, "text-anchor": "end" }, rateRange(rate, start, start + rowS)),
      lanes.flatMap(({ name, draw }, index) => [
        draw(start, start + rowS, { x, top: top + rowHeight + index * LANE + 1, height: LANE - 2, everyS: Math.ceil((80 * rowS) / across) }),
        svg("text", { x: 0, y: top + rowHeight + index * LANE + 15 }, name),
      ]),
      markers.filter((each) => within(each.at)).sort((a, b) => a.at - b.at).flatMap(marker),
      within(at) && svg("path", { class: "place", d: `M${x(at)} ${top + rowHeight - 7}l4 7h-8z` }),
    ];
  }

  const label = `Compressed ECG from ${clock(from)} for ${(rows * rowS) / 60} minutes`;
  const element = svg("svg", { class: "compressed", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    svg("text", { x: LEFT, y: 10 }, `${rowS} s a row. Click for the strip.`),
    svg("text", { x: width, y: 10, "text-anchor": "end" }, "bpm"),
    Array.from({ length: rows }, row));
  element.timeAt = (event) => {
    const { x, y } = pointIn(element, event);
    const number = Math.min(rows - 1, Math.max(0, Math.floor((y - TOP) / pitch)));
    return from + (number + Math.min(1, Math.max(0, (x - LEFT) / across))) * rowS;
  };
  return element;
}
