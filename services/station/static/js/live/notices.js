// The bars across the top that say when this screen cannot be relied on.

import { h, icon, keyedList, setText } from "../dom.js";
import { session } from "../session.js";
import { countdown, duration } from "../time.js";
import { insists } from "../words.js";
import { shadowInWords } from "./cover.js";
import { feed } from "./feed.js";
import { SILENCE_S, sound } from "./sound.js";

const LOST = {
  station: ["No connection to the station", "This screen is not watching the ward. Check the patients."],
  kafka: ["No feed from the ward", "The station hears nothing from Kafka. Check the patients."],
  alerts: ["Alarms are not being raised", "The alerts service is silent. Watch the traces and check the patients."],
};
const startedMs = performance.now();

function noticesFor(ward) {
  const notices = [];
  if (ward.stale) {
    const [title, text] = LOST[ward.stale];
    const left = sound.silencedForS();
    const button = left ? `Silenced ${countdown(left)}` : `Silence ${SILENCE_S / 60} min`;
    const since = ward.stale_for_s == null ? "" : duration(ward.stale_for_s);
    notices.push({ key: ward.stale, level: "lost", title, text, since, button, onclick: sound.silence });
  }
  const shadow = shadowInWords(ward);
  if (shadow) notices.push({ key: "shadow", level: "shadow", mark: "muted", ...shadow });
  if (sound.blocked() && (!ward.shadow || [...ward.alarms, ...ward.drills].some(insists)) && performance.now() - startedMs > 500) {
    const text = "The browser keeps alarms silent until you click or press a key.";
    const button = "Turn sound on";
    notices.push({ key: "sound", level: "warning", mark: "muted", title: "Sound is off", text, button, onclick: sound.test });
  }
  if (ward.pages_failing && !ward.stale) {
    const text = "Every route has failed. Call the nurse by other means.";
    notices.push({ key: "pages", level: "warning", title: "Pages are not getting through", text });
  }
  if (ward.alarms_left_out) {
    const text = "Paging goes on. Acknowledge those that are shown, and the rest will appear.";
    notices.push({ key: "left-out", level: "warning", title: `${ward.alarms_left_out} more open ${ward.alarms_left_out > 1 ? "alarms are" : "alarm is"} not shown`, text });
  }
  if (ward.beds.some((bed) => bed.cover?.order.length === 0 && !bed.shadow)) {
    const text = "The ward file has no routes. Alarms show and sound only here.";
    notices.push({ key: "routes", level: "warning", title: "Nobody can be paged", text });
  }
  if (!session.detectors.includes(session.paging_detector)) {
    const text = "The ward file has switched their detector off. Heart and lead alarms go on.";
    notices.push({ key: "detector", level: "warning", title: "Seizures are not detected", text });
  }
  if (!ward.database) {
    const text = "Monitoring, alarms and pages go on. Review, notes, signing in and new names must wait.";
    notices.push({ key: "database", level: "note", title: "The database is down", text });
  }
  if (feed.outdated) {
    const [title, text] = ["The station has been updated", "Reload to get the new pages."];
    notices.push({ key: "edition", level: "note", title, text, button: "Reload", onclick: () => location.reload() });
  }
  return notices;
}

function bar({ key, level, mark, onclick }) {
  const since = h("span.since", { "aria-hidden": "true" });
  const button = onclick && h("button", { onclick });
  const [title, text] = [h("strong"), h("span")];
  const words = h("p", { role: "alert" }, title, " ", text);
  return {
    element: h("div.notice", { "data-level": level, "data-notice": key }, icon(mark ?? "warning"), words, since, button),
    update(notice) {
      setText(title, notice.title);
      setText(text, notice.text);
      setText(since, notice.since ?? "");
      if (button) setText(button, notice.button);
    },
  };
}

/** The style sheet for paper puts these words in the top margin of every sheet. */
function headSheets(words) {
  const [{ style }, quoted] = [document.documentElement, `"${CSS.escape(words)}"`];
  if (style.getPropertyValue("--shadow-words") !== quoted) style.setProperty("--shadow-words", quoted);
}

export function notices(signal) {
  const element = h("div.notices");
  const sync = keyedList(element, (notice) => notice.key, bar);
  feed.listen((ward) => {
    sync(noticesFor(ward));
    headSheets(shadowInWords(ward)?.printed ?? "");
  }, signal);
  signal.addEventListener("abort", () => headSheets(""));
  return element;
}
