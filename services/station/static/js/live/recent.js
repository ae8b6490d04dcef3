// A patient's latest alarms and notes, for the bed's page.

import { admissionPath, get, send } from "../api.js";
import { h, icon, showWhenChanged } from "../dom.js";
import { may, session } from "../session.js";
import { dayAndMinute, seconds } from "../time.js";
import { dialog, panel } from "../widgets.js";
import { alarmInWords, link, noteInWords, priorityMark } from "../words.js";
import { NOTED } from "./events.js";

const SHOWN = 6;
/** The database hears of an alarm a moment after the screen does, so it is asked again and again. */
const REFRESH_MS = 5000;

const line = (time, ...content) => h("li", {}, h("time.whole", {}, dayAndMinute(seconds(time))), content);

function alarmLine(alarm) {
  const by = alarm.acknowledged_by ?? alarm.first_acknowledged_by;
  return line(alarm.raised_at,
    h("div", {}, h("a.cluster", { href: link("alarm", { id: alarm.alarm_id }) }, priorityMark(alarm.priority), alarmInWords(alarm)), " ",
      h("span.muted", {}, by ? `acknowledged by ${by}` : alarm.paged ? "not acknowledged" : "not paged")));
}

function noteLine(note) {
  const withdraw = () => dialog("Withdraw this note", h("p.lead", {}, noteInWords(note)), "Withdraw", async () => {
    await send("DELETE", `/notes/${note.note_id}`);
    document.dispatchEvent(new Event(NOTED));
    return { detail: "Withdrew the note." };
  }, { danger: true });
  return line(note.time, h("div", {}, noteInWords(note), " ", h("span.muted", {}, `(${note.username})`)),
    may("nurse") && h("button.quiet", { onclick: withdraw }, "Withdraw"));
}

export function recentEvents(signal) {
  const [alarms, notes] = [h("ol.events"), h("ol.events")];
  const element = h("div.split.halves", {}, panel("Recent alarms", null, alarms), panel("Recent notes", null, notes));
  let [admission, askedMs] = [null, -Infinity];

  async function fill(list, fetching, draw) {
    const asked = admission;
    const rows = await fetching.catch((error) => error.message);
    if (asked !== admission) return;
    showWhenChanged(list, [rows, session.role], () => {
      if (typeof rows === "string") return h("li.muted", {}, icon("warning"), rows);
      return rows.length ? rows.map(draw) : h("li.muted", {}, "None.");
    });
  }

  document.addEventListener(NOTED, () => (askedMs = -Infinity), { signal });
  return {
    element,
    update(bed) {
      element.hidden = bed.admission === null;
      if (bed.admission !== admission) for (const list of [alarms, notes]) showWhenChanged(list, null, () => null);
      else if (performance.now() - askedMs < REFRESH_MS) return;
      [admission, askedMs] = [bed.admission, performance.now()];
      if (admission === null) return;
      fill(alarms, get("/alarms", { admission, advisories: false, limit: SHOWN }), alarmLine);
      fill(notes, get(`${admissionPath(admission)}/notes`).then((all) => all.slice(-SHOWN).reverse()), noteLine);
    },
  };
}
