// One bed's last seconds of ECG, and the point in them that the screen has reached.

const KEPT_S = 16;
const STEP_MV = 0.002;
const NO_SAMPLE = -32768;
const HIGH_PASS_HZ = 0.5;
/** The sweep trails the newest sample by this much, so that it moves evenly between frames. */
const TRAIL_S = 0.9;
const MOST_TRAIL_S = 2.5;

export class Recording {
  constructor(stream) {
    this.stream = stream;
    this.beats = [];
    this.rate = 0;
    /** Counts the times that what was drawn has stopped being valid. */
    this.generation = 0;
  }

  take({ runs, beats }) {
    for (const run of runs) this.#append(...run);
    this.beats = beats ?? [];
  }

  #append(first, rate, offsetMv, encoded) {
    if (rate !== this.rate || Math.abs(first - this.end) > this.samples.length) {
      this.samples = new Float32Array(Math.ceil(KEPT_S * rate)).fill(NaN);
      [this.rate, this.end, this.baseline, this.head] = [rate, first, NaN, -Infinity];
      this.generation += 1;
    }
    // A sample or two short is rounding between runs; more is a gap, and is drawn as one.
    const filler = first - this.end <= 2 ? this.at(this.end - 1) : NaN;
    while (this.end < first) this.#push(filler);
    const bytes = atob(encoded);
    const pull = (2 * Math.PI * HIGH_PASS_HZ) / rate;
    for (let index = 2 * (this.end - first); index < bytes.length; index += 2) {
      const steps = ((bytes.charCodeAt(index) | (bytes.charCodeAt(index + 1) << 8)) << 16) >> 16;
      const mv = steps === NO_SAMPLE ? NaN : offsetMv + steps * STEP_MV;
      this.baseline = Number.isNaN(this.baseline) ? mv : this.baseline + pull * (mv - this.baseline);
      this.#push(mv - this.baseline);
    }
  }

  #push(mv) {
    this.samples[this.#slot(this.end++)] = mv;
  }

  #slot(index) {
    const slot = index % this.samples.length;
    return slot < 0 ? slot + this.samples.length : slot;
  }

  at(index) {
    const kept = index < this.end && index >= this.end - this.samples.length;
    return kept ? this.samples[this.#slot(index)] : NaN;
  }

  /** Move the sweep on to `nowMs`, and return its signal time. It never outruns the signal. */
  advance(nowMs) {
    const newest = (this.end - 1) / this.rate;
    const trail = newest - this.head;
    if (trail > MOST_TRAIL_S) this.head = newest - TRAIL_S;
    else {
      const pace = 1 + 0.2 * (trail - TRAIL_S);
      this.head = Math.min(newest, this.head + (pace * (nowMs - this.advancedMs)) / 1000);
    }
    this.advancedMs = nowMs;
    return this.head;
  }

  /** The usual lowest and highest of a second, which one artefact does not move. */
  range() {
    const [lows, highs] = [[], []];
    const size = Math.round(1.5 * this.rate);
    for (let start = this.end - 6 * size; start < this.end; start += size) {
      let [low, high] = [0, 0];
      for (let index = start; index < start + size; index++) {
        const mv = this.at(index);
        if (mv < low) low = mv;
        if (mv > high) high = mv;
      }
      if (high > low) {
        lows.push(-low);
        highs.push(high);
      }
    }
    const middle = (values) => values.sort((a, b) => a - b)[values.length >> 1] ?? 0;
    return [-middle(lows), middle(highs)];
  }
}
