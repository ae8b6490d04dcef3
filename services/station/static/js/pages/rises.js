// The largest rises in heart rate that raised no alarm, as places to look for a missed seizure.

import { admissionPath, get } from "../api.js";
import { h } from "../dom.js";
import { clock, day, iso, seconds } from "../time.js";
import { load, panel } from "../widgets.js";

export function risesPanel(viewer) {
  const list = h("div");
  let [rises, current] = [[], -1];
  const about = ({ rise_bpm: rise, before_bpm: before, peak_bpm: peak }) => `+${rise} bpm, from ${before} to ${peak}`;

  function open(index) {
    if (!rises[index]) return viewer.ecg.say(rises.length ? "That was the last of the rises." : "No rise to look at in this span.");
    current = index;
    list.querySelectorAll("button").forEach((button, each) => button.setAttribute("aria-pressed", each === index));
    return viewer.ecg.open(seconds(rises[index].time), `Rise ${index + 1} of ${rises.length}: ${about(rises[index])}, with no alarm.`);
  }

  const fetchAndDraw = () => load(list, async () => {
    const { from, to } = viewer.place;
    const { attempt } = list;
    const found = await get(`${admissionPath(viewer.stay.id)}/rises`, { start: iso(from), end: iso(Math.max(from, to)) });
    if (attempt !== list.attempt) return null;
    [rises, current] = [found, -1];
    if (!rises.length) return h("p.nothing", {}, "In the span of the trend, the heart rate never rose by 10 bpm without an alarm.");
    return h("ol.rises", {}, rises.map((rise, index) => h("li", {},
      h("button", { onclick: () => open(index), "aria-pressed": "false" },
        h("b", {}, `+${rise.rise_bpm} bpm`), `${rise.before_bpm} → ${rise.peak_bpm}`, h("span", {}, `${day(seconds(rise.time))} ${clock(seconds(rise.time))}`)))));
  });

  const caption = "The largest in the span of the trend. Most are not seizures, so check the video-EEG. A seizure that does not move the heart is not here.";
  return {
    load: fetchAndDraw,
    step: (by) => open(Math.max(0, current + by)),
    element: h("div.screen-only", {}, panel("Rises that raised no alarm", null, list, h("p.caption", {}, caption))),
  };
}
