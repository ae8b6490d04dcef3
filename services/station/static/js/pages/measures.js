// What a seizure did, in a line or two. A value that is not known is a dash.

import { h } from "../dom.js";
import { exactDuration } from "../time.js";

const [PAUSE_S, APNOEA_S, LOW_SPO2, MOSTLY] = [3, 20, 90, 0.8];
const known = (value, words = String) => (value == null ? "–" : words(value));
const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value)}`;
const sinceOnset = (span) => `${exactDuration(Math.abs(span))} ${span < 0 ? "before" : "after"} onset`;

function item(name, value, { urgent = false } = {}) {
  return h("div", { "data-urgent": urgent }, h("dt", {}, name), h("dd", {}, value));
}

const seen = (name, share) => share < MOSTLY && item(`${name} seen`, `${Math.round(100 * share)}%`);

/** Nothing of a sensor that the patient did not wear. */
function breathing({ lowest_spo2: lowest, longest_apnoea_s: longest, spo2_seen: oximeter, belt_seen: belt }) {
  return [
    oximeter > 0 && [item("Lowest saturation", known(lowest, () => `${lowest}%`), { urgent: lowest != null && lowest < LOW_SPO2 }), seen("Saturation", oximeter)],
    belt > 0 && [item("Longest apnoea", known(longest, () => (longest ? `${Math.round(longest)} s` : "None")), { urgent: longest >= APNOEA_S }), seen("Breathing", belt)],
  ];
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
    breathing(seizure),
    item("Recovery", known(seizure.recovery_s, exactDuration)),
    item("RMSSD before", rmssd(seizure.rmssd_before_ms)),
    item("RMSSD after", rmssd(seizure.rmssd_after_ms)),
    item("Paged", known(seizure.paged_after_s, sinceOnset)),
    item("Acknowledged in", known(seizure.acknowledged_after_s, exactDuration)),
    seen("Rate", seizure.rate_seen));
}
