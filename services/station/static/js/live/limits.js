// A patient's limits in words, and the values that are asked about before they are accepted.

import { session } from "../session.js";
import { number, statisticName } from "../words.js";

/** A rate limit this far from the preset's, as a ratio either way, is more likely a slip. */
const FAR = { below: 1.4, above: 1.25 };
/** What a clinician might choose for the detector that pages. Its own learning stays inside these. */
const USUAL = { surge_bpm: [15, 70], plateau_percent: [15, 90], convulsion_s: [10, 60] };

/** The limits on breathing that a form offers: `[kind, key, label, least, most]`. */
export const BREATHING_LIMITS = [
  ["apnoea", "after_s", "Apnoea shown after (s)", 10, 60],
  ["apnoea", "page_after_s", "Apnoea paged after (s)", 0, 180],
  ["desaturation", "below_percent", "Desaturation below (%)", 60, 98],
  ["desaturation", "sustained_s", "Desaturation shown after (s)", 1, 60],
  ["desaturation", "deep_below_percent", "Paged as soon as shown below (%)", 50, 98],
  ["desaturation", "page_after_s", "Otherwise paged after (s)", 0, 600],
  ["sensor_off", "page_after_s", "Sensor off paged after (s)", 0, 86_400],
];
/** A saturation limit this many points under the preset's, or a wait this many times as long. */
const [FAR_POINTS, FAR_WAIT] = [10, 2];

/** `own_settings` as `[kind, key, words]`. Null is the default, and so no change. */
const ownSettings = (bed) => Object.entries(bed.own_settings)
  .flatMap(([kind, keys]) => Object.keys(keys).map((key) => [kind, key]))
  .map((setting, index) => [...setting, bed.own_limits_in_words[index]])
  .filter(([kind, key]) => ownSetting(bed, kind, key) !== null);

export const ownSetting = (bed, kind, key) => bed.own_settings[kind]?.[key];

export function presetRates(name) {
  const limits = session.presets[name];
  return limits && [limits.bradycardia.below_bpm, limits.tachycardia.above_bpm];
}

export const ratesInWords = (rates) => (rates ? ` (${rates.join(" to ")} bpm)` : "");

/** Where this patient differs from their preset, apart from the sensitivity. */
export const changesInWords = (bed) => ownSettings(bed).filter(([, key]) => key !== "sensitivity").map((setting) => setting.at(-1));

export function limitsInWords(bed) {
  const changes = changesInWords(bed);
  return [
    `${bed.preset} limits${changes.length ? `, but ${changes.join(", ")}` : ratesInWords(bed.rate_limits_bpm)}`,
    bed.sensitivity === "high" && "high seizure sensitivity",
    bed.overridden.length > 0 && `a limit of ${bed.overridden.join(" and ")} is set by hand`,
  ].filter(Boolean).join(" · ");
}

/** For a tile: the rates in force, if they are all that was changed. */
export function changedRates(bed) {
  const keys = ownSettings(bed).map(([kind, key]) => `${kind}.${key}`).filter((key) => key !== "seizure.sensitivity");
  const onlyRates = keys.every((key) => key === "bradycardia.below_bpm" || key === "tachycardia.above_bpm");
  return onlyRates ? bed.rate_limits_bpm?.join("–") : null;
}

export function doubtsAboutRates(preset, below, above) {
  const [usualBelow, usualAbove] = presetRates(preset) ?? presetRates("adult");
  const far = (value, usual, ratio) => value && Math.max(value / usual, usual / value) > ratio;
  const doubt = (kind, side, value, usual, deaf) =>
    `${kind} ${side} ${value} bpm is far from the ${preset} limit of ${usual}. ${deaf ? "A dangerous rate may raise no alarm." : "A normal rate may raise alarms."}`;
  return [
    far(below, usualBelow, FAR.below) && doubt("Bradycardia", "below", below, usualBelow, below < usualBelow),
    far(above, usualAbove, FAR.above) && doubt("Tachycardia", "above", above, usualAbove, above > usualAbove),
  ];
}

export function doubtsAboutBreathing(given) {
  const preset = session.presets[given.preset] ?? session.presets.adult;
  const [shown, deep] = [given["desaturation.below_percent"] || preset.desaturation.below_percent, given["desaturation.deep_below_percent"]];
  const unreached = Number(deep) > Number(shown) && `A saturation from ${shown}% to ${deep}% will NOT page: no desaturation is shown until it is below ${shown}%.`;
  const distant = BREATHING_LIMITS.map(([kind, key, label]) => {
    const [typed, usual] = [given[`${kind}.${key}`], preset[kind][key]];
    const far = key.endsWith("_percent") ? usual - typed >= FAR_POINTS : typed > FAR_WAIT * usual;
    return typed !== "" && far && `${label}: ${typed} is far from the ${given.preset} limit of ${usual}. Help may come late.`;
  });
  return [unreached, ...distant];
}

export function doubtAboutOverride(statistic, limit, present) {
  if (limit === null || !(statistic in USUAL || present)) return null;
  const [low, high] = USUAL[statistic] ?? [present - Math.abs(present) / 2, present + Math.abs(present)];
  const effect = limit > high ? "It may never fire." : "It may fire all the time.";
  return (limit < low || limit > high) && `${limit} is outside the usual ${number(low)} to ${number(high)} for ${statisticName(statistic)}. ${effect}`;
}
