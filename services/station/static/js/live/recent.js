// A patient's latest alarms, medication and notes, for the bed's page.

import { admissionPath, get } from "../api.js";
import { h, icon, showWhenChanged } from "../dom.js";
import { privacy, session } from "../session.js";
import { dayAndMinute, seconds } from "../time.js";
import { panel } from "../widgets.js";
import { alarmInWords, identity, link, priorityMark } from "../words.js";
import { NOTED, isMedication, medicationButtons, noteInWords, withdrawButton } from "./medication.js";

const SHOWN = 6;
/** The database hears of an alarm a moment after the screen does, so it is asked again and again. */
const REFRESH_MS = 5000;

const line = (time, ...content) => h("li", {}, h("time.whole", {}, dayAndMinute(seconds(time))), content);

function alarmLine(alarm) {
  const by = alarm.acknowledged_by ?? alarm.first_acknowledged_by;
  return line(alarm.raised_at,
    h("div", {}, h("a.cluster", { href: link("alarm", { id: alarm.alarm_id }) }, priorityMark(alarm.priority), alarmInWords(alarm)), " ",
      h("span.muted", {}, by ? `acknowledged by ${by}` : alarm.shadow ? "in shadow, no nurse paged" : alarm.paged ? "not acknowledged" : "not paged")));
}

const noteLine = (note) => line(note.time, h("div", {}, noteInWords(note), " ", h("span.muted", {}, `(${note.username})`)), withdrawButton(note));

export function recentEvents(signal) {
  const [alarms, medication, notes, buttons] = [h("ol.events"), h("ol.events"), h("ol.events"), h("div.buttons")];
  const element = h("div.split.halves", {}, panel("Recent alarms", null, alarms), panel("Recent medication", buttons, medication), panel("Recent notes", null, notes));
  let [admission, askedMs] = [null, -Infinity];

  async function fill(list, fetching, draw) {
    const asked = admission;
    const rows = await fetching.catch((error) => error.message);
    if (asked !== admission) return;
    showWhenChanged(list, [rows, session.role, privacy.on], () => {
      if (typeof rows === "string") return h("li.muted", {}, icon("warning"), rows);
      return rows.length ? rows.map(draw) : h("li.muted", {}, "None.");
    });
  }

  document.addEventListener(NOTED, () => (askedMs = -Infinity), { signal });
  return {
    element,
    update(bed) {
      element.hidden = bed.admission === null;
      showWhenChanged(buttons, [bed.admission, identity(bed), session.role], () => medicationButtons(bed));
      if (bed.admission !== admission) for (const list of [alarms, medication, notes]) showWhenChanged(list, null, () => null);
      else if (performance.now() - askedMs < REFRESH_MS) return;
      [admission, askedMs] = [bed.admission, performance.now()];
      if (admission === null) return;
      fill(alarms, get("/alarms", { admission, advisories: false, limit: SHOWN }), alarmLine);
      const written = get(`${admissionPath(admission)}/notes`);
      const latest = (wanted) => written.then((all) => all.filter(wanted).slice(-SHOWN).reverse());
      fill(medication, latest(isMedication), noteLine);
      fill(notes, latest((note) => !isMedication(note)), noteLine);
    },
  };
}
