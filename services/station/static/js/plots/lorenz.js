// Each R-R interval against the next. A seizure stretches the cloud along the diagonal.

import { h, svg } from "../dom.js";

const [SIDE, LEFT, TOP] = [220, 44, 8];

function deviation(values) {
  const mean = values.reduce((a, b) => a + b) / values.length;
  return [mean, Math.sqrt(values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / (values.length - 1))];
}

export function lorenz(pairs) {
  if (pairs.length < 3) return h("p.nothing", {}, "No current intervals.");
  const all = pairs.flat();
  const step = Math.max(...all) - Math.min(...all) > 450 ? 200 : 100;
  const low = Math.floor((Math.min(...all) - 30) / step) * step;
  const high = Math.ceil((Math.max(...all) + 30) / step) * step;
  const scale = SIDE / (high - low);
  const x = (ms) => LEFT + (ms - low) * scale;
  const y = (ms) => TOP + SIDE - (ms - low) * scale;
  const [along, sd2] = deviation(pairs.map(([a, b]) => (a + b) / Math.SQRT2));
  const [, sd1] = deviation(pairs.map(([a, b]) => (a - b) / Math.SQRT2));
  const [cx, cy] = [x(along / Math.SQRT2), y(along / Math.SQRT2)];
  const ticks = Array.from({ length: (high - low) / step + 1 }, (_, index) => low + index * step);
  const summary = `SD1 ${sd1.toFixed(0)} ms · SD2 ${sd2.toFixed(0)} ms · ${pairs.length} pairs`;
  const plot = svg("svg", { class: "lorenz", viewBox: "0 0 280 266", role: "img", "aria-label": `Lorenz plot. ${summary}` },
    ticks.map((ms) => [
      svg("path", { class: "rule", d: `M${x(ms)} ${TOP}v${SIDE}M${LEFT} ${y(ms)}h${SIDE}` }),
      svg("text", { x: x(ms), y: TOP + SIDE + 14, "text-anchor": "middle" }, ms),
      svg("text", { x: LEFT - 5, y: y(ms) + 3, "text-anchor": "end" }, ms),
    ]),
    svg("path", { class: "rule", d: `M${x(low)} ${y(low)}L${x(high)} ${y(high)}` }),
    svg("ellipse", { cx, cy, rx: sd2 * scale, ry: sd1 * scale, transform: `rotate(-45 ${cx} ${cy})` }),
    pairs.map(([a, b], index) => svg("circle", { cx: x(a), cy: y(b), r: 2.2, opacity: 0.25 + (0.75 * index) / pairs.length })),
    svg("text", { x: LEFT + SIDE / 2, y: 260, "text-anchor": "middle" }, "R-R interval (ms)"),
    svg("text", { transform: `translate(10 ${TOP + SIDE / 2}) rotate(-90)`, "text-anchor": "middle" }, "Next interval (ms)"));
  return [plot, h("p.caption", {}, summary)];
}
