// An admission's stored signals: trends over a span, and the ECG at a moment in it.
// The address keeps the place, so that it can be reloaded, gone back to or passed on.

import { seconds } from "../time.js";
import { identity } from "../words.js";
import { ecgPanel } from "./ecg-panel.js";
import { risesPanel } from "./rises.js";
import { seizureEditor } from "./seizures.js";
import { eventsOf, spansOf } from "./stay.js";
import { trendPanels } from "./trend-panels.js";

const NUMBERS = ["at", "view", "gain", "from", "to"];
const LATEST = seconds("2199-01-01T00:00:00Z");

function placeIn(values) {
  const numbers = NUMBERS.map((name) => [name, Number(values[name] || NaN)]).filter(([, value]) => value >= 0 && value < LATEST);
  return { ...Object.fromEntries(numbers), ...(values.feature && { feature: values.feature }) };
}

function keepInAddress(place) {
  const [page, query] = location.hash.split("?");
  const values = new URLSearchParams(query);
  for (const [name, value] of Object.entries(place)) values.set(name, typeof value === "number" ? Math.round(value) : value);
  history.replaceState(null, "", `${page}?${values}`);
}

const addressValues = () => Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));

/** `usual` is the place to open at, unless the address has one. `changed` follows a saved seizure. */
export function signalViewer(stay, usual, { changed, markers = [] }, signal) {
  const place = { view: 0, gain: 10, feature: "heart_rate_bpm", ...usual, ...placeIn(addressValues()) };
  const viewer = {
    stay,
    place,
    markers,
    spans: spansOf(stay),
    events: eventsOf(stay),
    /** Change the place. The trends follow the ECG when it leaves them. */
    go(change) {
      if (signal.aborted) return;
      const { from, to } = place;
      if (change.at < from || change.at > to) Object.assign(change, { from: change.at - (to - from) / 2, to: change.at + (to - from) / 2 });
      Object.assign(place, change);
      keepInAddress(change);
      if ("from" in change || "feature" in change) viewer.trends.load();
      if ("from" in change) viewer.rises.load();
      if ("at" in change || "view" in change || "gain" in change) viewer.ecg.load();
      viewer.trends.redraw();
    },
    redraw() {
      viewer.ecg.redraw();
      viewer.trends.redraw();
    },
  };
  // For the foot of each printed page.
  const { style } = document.documentElement;
  const whose = [identity(stay.admission), `Bed ${stay.admission.bed}`, stay.admission.origin !== "live" && stay.admission.origin.toUpperCase()];
  style.setProperty("--whose", `"${CSS.escape(whose.filter(Boolean).join(" · "))}"`);
  signal.addEventListener("abort", () => style.removeProperty("--whose"));
  viewer.editor = seizureEditor(viewer, changed);
  viewer.rises = risesPanel(viewer);
  viewer.ecg = ecgPanel(viewer, signal);
  viewer.trends = trendPanels(viewer, usual, signal);
  viewer.trends.load();
  viewer.rises.load();
  return viewer;
}
