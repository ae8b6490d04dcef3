// What the screen sounds, and when. The bursts follow the rhythm that bedside monitors use.

import { concern, insists } from "../words.js";
import { feed } from "./feed.js";

const TONES = {
  high: { everyS: 5, hertz: 880, level: 0.5, pulseS: 0.13, atS: [0, 0.2, 0.4, 0.8, 1, 1.8, 2, 2.2, 2.6, 2.8] },
  lost: { everyS: 6, hertz: 440, level: 0.45, pulseS: 0.45, atS: [0, 0.6], step: 0.75 },
  medium: { everyS: 12, hertz: 660, level: 0.35, pulseS: 0.19, atS: [0, 0.32, 0.64] },
  stale: { everyS: 10, hertz: 440, level: 0.3, pulseS: 0.3, atS: [0, 0.45], step: 0.75 },
  low: { everyS: 30, hertz: 520, level: 0.22, pulseS: 0.22, atS: [0, 0.4] },
  // Last, and the only one that rises, so that it neither hides a real tone nor passes for one.
  drill: { everyS: 6, hertz: 700, level: 0.4, pulseS: 0.25, atS: [0, 0.3], step: 1.5 },
};
const URGENCY = Object.keys(TONES);
/** A stale bed sounds this long. By then alerts has raised an alarm, which can be acknowledged. */
const BRIDGE_S = 30;
export const SILENCE_S = 120;

let audio = null;
let burst = null;
let [playedMs, silencedUntilMs, heardCauses] = [-Infinity, 0, new Set()];

try {
  audio = new AudioContext();
} catch {
  // `blocked` says so on screen.
}
for (const gesture of ["pointerup", "keydown", "click"]) {
  document.addEventListener(gesture, () => sound.blocked() && audio?.resume(), true);
}

function play(name) {
  const { hertz, level, pulseS, atS, step = 1 } = TONES[name];
  burst?.disconnect();
  burst = new GainNode(audio);
  burst.connect(audio.destination);
  // Harmonics make a tone easier to hear over noise, and to place in a room.
  const periodicWave = new PeriodicWave(audio, { imag: [0, 1, 0.5, 0.35, 0.25, 0.18] });
  atS.forEach((offsetS, index) => {
    const startS = audio.currentTime + 0.02 + offsetS;
    const tone = new OscillatorNode(audio, { periodicWave, frequency: index ? hertz * step : hertz });
    const shape = new GainNode(audio, { gain: 0 });
    shape.gain.setValueCurveAtTime([0, level, level, level, level, level, 0], startS, pulseS);
    tone.connect(shape).connect(burst);
    tone.start(startS);
    tone.stop(startS + pulseS);
  });
}

/** A sleeper may stop breathing or desaturate a hundred times a night. Until that calls for a page, it sounds softly. */
const toneOf = (alarm) => (concern(alarm) === "breathing" && !alarm.paged && !alarm.withheld ? "low" : alarm.priority);

/** Everything that calls for a sound, as `[tone, cause]`. What is held back is the ward's decision. */
export function causesIn(ward) {
  const causes = ward.stale ? [["lost", "feed"]] : [];
  for (const alarm of ward.alarms) {
    if (insists(alarm) && !alarm.silenced) causes.push([toneOf(alarm), alarm.alarm_id]);
  }
  for (const drill of ward.drills.filter(insists)) causes.push(["drill", drill.alarm_id]);
  const spokenFor = (bed) => ward.alarms.some((alarm) => alarm.bed === bed.bed && concern(alarm) === "signal" && alarm.silenced);
  for (const bed of ward.stale ? [] : ward.beds) {
    if (bed.stale_for_s != null && bed.stale_for_s < BRIDGE_S && !bed.shadow && !spokenFor(bed)) causes.push(["stale", bed.bed]);
  }
  return causes;
}

export const sound = {
  blocked: () => audio?.state !== "running",
  test: () => audio?.resume().then(() => play("medium")),

  /** For when nothing can be acknowledged. Any new cause ends it. */
  silence() {
    silencedUntilMs = performance.now() + SILENCE_S * 1000;
    burst?.disconnect();
  },
  silencedForS: () => Math.max(0, silencedUntilMs - performance.now()) / 1000,

  /** Sound the most urgent of the causes if that is due, and return its tone's name. A ward in shadow loses touch in silence. */
  keep(all) {
    const causes = all.filter(([name]) => name !== "lost" || !feed.inShadow());
    const tone = URGENCY.find((name) => causes.some(([each]) => each === name));
    const isNew = ([name, cause]) => !heardCauses.has(`${name} ${cause}`);
    if (causes.some(isNew)) silencedUntilMs = 0;
    const fresh = causes.some((cause) => cause[0] === tone && isNew(cause));
    heardCauses = new Set(causes.map((cause) => cause.join(" ")));
    if (!tone || sound.silencedForS()) {
      if (playedMs > -Infinity) burst?.disconnect();
      playedMs = -Infinity;
      return null;
    }
    const sinceS = (performance.now() - playedMs) / 1000;
    if (!sound.blocked() && (sinceS > TONES[tone].everyS || (fresh && (sinceS > 2 || tone === "high")))) {
      playedMs = performance.now();
      play(tone);
    }
    return tone;
  },
};
