// Values over time, in the ward's time zone. A missing value is a gap.

import { h, setText } from "../dom.js";
import { clock, day } from "../time.js";
import { session } from "../session.js";
import { number } from "../words.js";

const { uPlot } = window;
/** A canvas takes no style sheet, so each chart is drawn afresh for paper: dark, and as wide as a page. */
let printing = false;
const ink = (onScreen, onPaper) => () => (printing ? onPaper : onScreen);
const PRINTED_WIDTH = 700;
const AXIS = { stroke: ink("#93a5b6", "#333"), font: "11px Inter, sans-serif", grid: { stroke: ink("#1d2934", "#ddd"), width: 1 }, ticks: { show: false } };
const SHADES = { high: "255, 107, 107", medium: "255, 200, 87", low: "108, 203, 255", label: "196, 167, 255", medication: "255, 158, 214", poor: "147, 165, 182" };

export const steps = (start, step, count) => Array.from({ length: count }, (_, index) => start + index * step);

function timeLabels(_, times, __, ___, step) {
  return times.map((at) => (step >= 86_400 || clock(at) === "00:00:00" ? day(at) : clock(at).slice(0, step < 60 ? 8 : 5)));
}

const valueLabel = (value) => (Math.abs(value) >= 1e4 ? `${value / 1e3}k` : number(value));

/** Scores that come less often than the steps are joined; a longer silence stays a gap. */
const longGaps = (plot, _, __, ___, gaps) => gaps.filter(([from, to]) => plot.posToVal(to, "x", true) - plot.posToVal(from, "x", true) > 15);

function paintSpans(plot, spans) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.font = `600 ${11 * devicePixelRatio}px Inter, sans-serif`;
  ctx.textAlign = "left";
  const textEnds = { top: 0, bottom: 0 };
  for (const { from, to, shade, text, below } of spans) {
    const [left, right] = [from, to].map((at) => plot.valToPos(at, "x", true));
    const width = Math.max(2, right - left);
    if (shade === "window") {
      Object.assign(ctx, { strokeStyle: ink("rgba(255, 255, 255, 0.6)", "#555")(), lineWidth: devicePixelRatio });
      ctx.setLineDash([]);
      ctx.strokeRect(left, bbox.top + 1, width, bbox.height - 2);
      continue;
    }
    ctx.fillStyle = `rgba(${SHADES[shade]}, ${shade === "medication" ? 0.7 : 0.15})`;
    ctx.fillRect(left, bbox.top, width, bbox.height);
    const row = below ? "bottom" : "top";
    const x = below ? Math.min(left + width + 4, bbox.left + bbox.width - ctx.measureText(text).width) : Math.max(left, bbox.left) + 4;
    if (text && x > textEnds[row] && right > bbox.left) {
      ctx.fillStyle = ink(`rgb(${SHADES[shade]})`, "#000")();
      ctx.textBaseline = row;
      ctx.fillText(text, x, below ? bbox.top + bbox.height - 4 : bbox.top + 4);
      textEnds[row] = x + ctx.measureText(text).width + 6;
    }
  }
  ctx.restore();
}

/** A channel's scale is never so tight that a wobble looks like a fall, or the heart's ripple like breaths. */
function rangeOf(kind, unit, leastSpan, low, high) {
  if (kind === "reading") return unit === "%" ? [Math.min(80, Math.floor((low ?? 100) / 5 - 0.5) * 5), 101] : [0, Math.max(30, Math.ceil(high / 10 + 0.1) * 10)];
  if (low == null) return kind === "rate" ? [40, 120] : [0, 1];
  if (kind === "wave" && leastSpan > high - low) return [(low + high - leastSpan) / 2, (low + high + leastSpan) / 2];
  return kind === "rate" ? [Math.max(0, Math.floor(low / 10 - 0.5) * 10), Math.ceil(high / 10 + 1) * 10] : uPlot.rangeNum(low, high, 0.12, true);
}

/**
 * `kind` is `rate`, `feature`, or a channel's `reading` or `wave` (mean, low, high); or `score` (score, limit).
 * `spans()` gives stretches to shade.
 */
export function chart({ title, kind, unit, leastSpan, height, tools, spans = () => [], onPick, onZoom, signal }) {
  const area = h("div.plot", { role: "img", "aria-label": `${{ rate: "Heart rate", feature: "Feature", score: "Score and limit" }[kind] ?? title} over time` });
  const ofChannel = kind === "reading" || kind === "wave";
  const reading = h("span.reading");
  const element = h("figure.chart", { "data-kind": kind }, h("figcaption", {}, h("span.title", {}, title), reading, tools), area);
  const line = { width: 1.6, ...(!ofChannel && { gaps: longGaps }), points: { show: false } };
  const series = kind !== "score"
    ? [{ ...line, stroke: ink(ofChannel ? "#e8eef4" : "#54e0a4", "#000"), width: kind === "wave" ? 1.3 : 2 }, { ...line, width: 0 }, { ...line, width: 0 }]
    : [{ ...line, stroke: ink("#8ab8ff", "#000") }, { ...line, stroke: ink("#ffc857", "#a00"), width: 1.2, dash: [5, 4] }];
  let [resting, zoomedMs] = ["", 0];
  const read = ({ cursor: { idx }, data }) => {
    if (idx == null || data[1][idx] == null) return setText(reading, resting);
    const [mean, other] = [data[1][idx], data[2][idx]];
    const value = { rate: `${Math.round(mean)} bpm`, reading: `${Math.round(mean)} ${unit}`, wave: "", score: `${number(mean)} / limit ${number(other)}` }[kind] ?? number(mean);
    return setText(reading, `${clock(data[0][idx])}  ${value}`);
  };
  const zoom = (plot) => {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width < 8) return;
    zoomedMs = performance.now();
    onZoom?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  };
  const plot = new uPlot({
    width: 300,
    height,
    padding: [8, 16, 0, 0],
    tzDate: (at) => uPlot.tzDate(new Date(at * 1000), session.timezone),
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: Boolean(onZoom), setScale: false }, bind: { dblclick: () => null } },
    scales: { y: { range: (_, low, high) => rangeOf(kind, unit, leastSpan?.(), low, high) } },
    axes: [
      { ...AXIS, size: 24, space: 70, values: timeLabels },
      { ...AXIS, size: 46, space: 24, values: (_, values) => values.map(kind === "wave" ? () => "" : valueLabel) },
    ],
    series: [{}, ...series],
    bands: kind !== "score" ? [{ series: [3, 2], fill: ofChannel ? "rgba(147, 165, 182, 0.45)" : "rgba(84, 224, 164, 0.18)" }] : [],
    hooks: { drawAxes: [(self) => paintSpans(self, spans())], setCursor: [read], setSelect: [zoom] },
  }, [[], ...series.map(() => [])], area);
  if (onPick) {
    area.classList.add("pickable");
    plot.over.addEventListener("click", (event) => {
      const x = event.clientX - plot.over.getBoundingClientRect().left;
      if (performance.now() - zoomedMs > 300) onPick(plot.posToVal(x, "x"));
    });
  }
  const forPaper = ({ type }) => {
    printing = type === "beforeprint";
    const printedWidth = kind === "score" ? PRINTED_WIDTH / 2 - 15 : PRINTED_WIDTH;
    plot.batch(() => plot.setSize({ width: printing ? printedWidth : area.clientWidth, height }));
  };
  for (const type of ["beforeprint", "afterprint"]) window.addEventListener(type, forPaper);
  const sizes = new ResizeObserver(() => area.clientWidth && !printing && plot.setSize({ width: area.clientWidth, height }));
  sizes.observe(area);
  const close = () => {
    for (const type of ["beforeprint", "afterprint"]) window.removeEventListener(type, forPaper);
    sizes.disconnect();
    plot.destroy();
  };
  signal.addEventListener("abort", close);
  return {
    element,
    close,
    redraw: () => plot.redraw(false),
    draw(data, restingText = "") {
      resting = restingText;
      plot.setData(data);
      read(plot);
    },
  };
}
