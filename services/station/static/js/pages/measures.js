// What a seizure did, in a line or two. A value that is not known is a dash.

import { h } from "../dom.js";
import { exactDuration } from "../time.js";

const PAUSE_S = 3;
const known = (value, words = String) => (value == null ? "–" : words(value));
const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value)}`;
const sinceOnset = (span) => `${exactDuration(Math.abs(span))} ${span < 0 ? "before" : "after"} onset`;

function item(name, value, { urgent = false } = {}) {
  return h("div", { "data-urgent": urgent }, h("dt", {}, name), h("dd", {}, value));
}

export function seizureMeasures(seizure) {
  const paused = seizure.longest_pause_s > PAUSE_S;
  const rise = seizure.rise_bpm == null ? "" : ` (${signed(seizure.rise_bpm)})`;
  const bpm = (value) => known(value, () => `${value} bpm`);
  const rmssd = (value) => known(value, () => `${value.toFixed(1)} ms`);
  return h("dl.measures", { "aria-label": "What the seizure did" },
    item("Baseline", bpm(seizure.baseline_bpm)),
    item("Peak", bpm(seizure.peak_bpm) + rise),
    item("Lowest", bpm(seizure.lowest_bpm), { urgent: paused }),
    item("Longest pause", known(seizure.longest_pause_s, (span) => `${span.toFixed(1)} s`), { urgent: paused }),
    item("Recovery", known(seizure.recovery_s, exactDuration)),
    item("RMSSD before", rmssd(seizure.rmssd_before_ms)),
    item("RMSSD after", rmssd(seizure.rmssd_after_ms)),
    item("Paged", known(seizure.paged_after_s, sinceOnset)),
    item("Acknowledged in", known(seizure.acknowledged_after_s, exactDuration)),
    seizure.rate_seen < 0.8 && item("Rate seen", `${Math.round(100 * seizure.rate_seen)}%`));
}
