// A live ECG that sweeps as a bedside monitor's does. Only the strip that changed is repainted.

import { feed } from "../live/feed.js";

const sweeps = new Set();
const GAP_PX = 14;
const MARK_PX = 10;
const LEFT_PX = 12;
/** Never less, so that noise on a flat line is not blown up to look like a rhythm. */
const LEAST_SPAN_MV = 1;
let [paintedMs, costMs] = [0, 0];

export class Sweep {
  constructor(canvas, bed) {
    Object.assign(this, { canvas, bed, context: canvas.getContext("2d"), width: 0, drawn: null });
    this.sizes = new ResizeObserver(([{ contentRect }]) => this.#resize(contentRect));
    this.sizes.observe(canvas);
    sweeps.add(this);
  }

  close() {
    this.sizes.disconnect();
    sweeps.delete(this);
  }

  #resize({ width, height }) {
    const ratio = window.devicePixelRatio;
    Object.assign(this.canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
    this.context.setTransform(ratio, 0, 0, ratio, 0, 0);
    Object.assign(this, { width, height, drawn: null });
    this.spanS = Math.min(10, Math.max(3, Math.round(width / 85)));
    this.pxPerS = (width - LEFT_PX) / this.spanS;
  }

  paint(nowMs) {
    const recording = feed.recording(this.bed);
    if (!recording?.rate || this.width < 2 * LEFT_PX) {
      if (this.drawn) this.context.clearRect(0, 0, this.width, this.height);
      this.drawn = null;
      return;
    }
    const head = recording.advance(nowMs);
    const oldest = head - this.spanS + GAP_PX / this.pxPerS;
    const { drawn } = this;
    let from = drawn?.recording === recording && drawn.generation === recording.generation ? drawn.head : null;
    const newLap = from === null || Math.floor(from / this.spanS) !== Math.floor(head / this.spanS);
    if ((newLap && this.#rescale(recording, from === null)) || from < oldest) from = null;
    const marked = recording.beats.findLast(([at]) => at <= head)?.[0] ?? -Infinity;
    if (from === null) this.#begin();
    else if (marked > drawn.marked) from = Math.min(from, recording.beats.find(([at]) => at > drawn.marked)[0]);
    this.#strips(recording, Math.max(oldest, (from ?? oldest) - 5 / this.pxPerS), head);
    this.drawn = { recording, generation: recording.generation, head, marked };
  }

  #rescale(recording, force) {
    const [low, high] = recording.range();
    const spanMv = Math.max(LEAST_SPAN_MV, 1.3 * (high - low));
    const room = Math.min(this.height - MARK_PX - 2, 190);
    const wanted = room / spanMv;
    const middleMv = (low + high) / 2;
    const near = Math.abs(Math.log(wanted / this.pxPerMv)) < 0.2 && Math.abs(middleMv - this.middleMv) < 0.15 * spanMv;
    if (near && !force) return false;
    Object.assign(this, { pxPerMv: wanted, middleMv, markY: Math.max(1, (this.height - room) / 2 - MARK_PX) });
    return true;
  }

  #y(mv) {
    const y = (this.height + MARK_PX) / 2 - (mv - this.middleMv) * this.pxPerMv;
    return Math.min(this.height - 1, Math.max(1, y));
  }

  /** Clear it all, and draw the bar that is 1 mV tall. */
  #begin() {
    const { context } = this;
    context.clearRect(0, 0, this.width, this.height);
    context.fillStyle = "#4a5c6d";
    context.fillRect(3, this.#y(this.middleMv + 0.5), 2, this.pxPerMv);
  }

  #strips(recording, from, head) {
    const { context, spanS, pxPerS } = this;
    const until = head + GAP_PX / pxPerS;
    for (let lap = Math.floor(from / spanS) * spanS; lap < until; lap += spanS) {
      const x = (at) => LEFT_PX + (at - lap) * pxPerS;
      const left = Math.floor(x(Math.max(from, lap)));
      const width = Math.ceil(x(Math.min(until, lap + spanS))) - left;
      context.save();
      context.beginPath();
      context.rect(left, 0, width, this.height);
      context.clip();
      context.clearRect(left, 0, width, this.height);
      this.#line(recording, Math.max(from, lap) - 0.05, Math.min(head, lap + spanS + 0.05), x);
      this.#marks(recording, from - 0.1, head, x);
      context.restore();
    }
  }

  #line(recording, from, until, x) {
    const { context } = this;
    Object.assign(context, { strokeStyle: "#54e0a4", lineJoin: "round", lineWidth: this.height > 120 ? 1.8 : 1.3 });
    context.beginPath();
    let joined = false;
    for (let index = Math.floor(from * recording.rate); index <= until * recording.rate; index++) {
      const mv = recording.at(index);
      if (!Number.isNaN(mv)) context[joined ? "lineTo" : "moveTo"](x(index / recording.rate), this.#y(mv));
      joined = !Number.isNaN(mv);
    }
    context.stroke();
  }

  /** A dot over a normal beat, and a wedge over any other. */
  #marks(recording, from, until, x) {
    const { context, markY } = this;
    for (const [at, unusual] of recording.beats) {
      if (at < from || at > until) continue;
      context.fillStyle = unusual ? "#ffc857" : "#8fa3b5";
      context.beginPath();
      if (unusual) for (const [dx, dy] of [[-4, 0], [4, 0], [0, 7]]) context.lineTo(x(at) + dx, markY + dy);
      else context.arc(x(at), markY + 3, this.height > 120 ? 2.2 : 1.6, 0, 2 * Math.PI);
      context.fill();
    }
  }
}

function animate(nowMs) {
  requestAnimationFrame(animate);
  // On a slow computer the sweep gets coarser, and leaves most of the time to the alarms.
  costMs ??= nowMs - paintedMs;
  if (nowMs - paintedMs < Math.max(sweeps.size > 16 ? 110 : 45, Math.min(2.5 * costMs, 1000))) return;
  [paintedMs, costMs] = [nowMs, null];
  for (const sweep of sweeps) sweep.paint(nowMs);
}
requestAnimationFrame(animate);
