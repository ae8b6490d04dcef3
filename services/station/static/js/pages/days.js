// A stay day by day, in ward time: its seizures above, and its medication below.

import { h, svg } from "../dom.js";
import { feed } from "../live/feed.js";
import { isMedication, noteName } from "../live/medication.js";
import { clock, day, fromField, minute, seconds, toField, zoneName } from "../time.js";

const DAY_S = 86_400;
const HOURS = [0, 6, 12, 18, 24];
/** Of a stay that is longer, only the days with something in them are drawn. */
const MOST_DAYS = 31;
const SEIZURES = { confirmed: "●", "to confirm": "○" };
const MEDICATION = { rescue: "◆", started: "▲", increased: "△", reduced: "▽", stopped: "▼" };

const dateOf = (at) => toField(at).slice(0, 10);
const across = (hours) => `${(hours / 24) * 100}%`;
const hourOf = (at) => clock(at).split(":").reduce((sum, part, index) => sum + part / 60 ** index, 0);

function marksOf({ seizures, notes }) {
  const seized = ({ time, confirmed }) => ({ at: seconds(time), row: "seized", sign: SEIZURES[confirmed ? "confirmed" : "to confirm"], words: confirmed ? "Seizure" : "Seizure to confirm", confirmed });
  const dosed = (note) => ({ at: seconds(note.time), row: "dosed", sign: MEDICATION[note.change ?? "rescue"], words: noteName(note) });
  return [...seizures.map(seized), ...notes.filter(isMedication).map(dosed)];
}

function summary(marks) {
  const { seized = [], dosed = [] } = Object.groupBy(marks, (mark) => mark.row);
  const confirmed = seized.filter((mark) => mark.confirmed).length;
  const counts = [confirmed && `${confirmed} ${confirmed > 1 ? "seizures" : "seizure"}`, seized.length > confirmed && `${seized.length - confirmed} to confirm`].filter(Boolean);
  const given = [...Map.groupBy(dosed, (mark) => mark.words)].map(([words, each]) => (each.length > 1 ? `${words} × ${each.length}` : words));
  return h("p", {}, h("strong.seized", {}, counts.join(", ")), counts.length > 0 && given.length > 0 && " · ", h("span.dosed", {}, given.join(", ")));
}

export function dayChart(stay, viewer) {
  const { admission } = stay;
  const marks = marksOf(stay);
  const from = seconds(admission.from_at) ?? feed.now();
  const to = Math.max(from, seconds(admission.last_signal_at), seconds(admission.until_at) ?? (admission.admitted ? feed.now() : 0));
  const byDate = Map.groupBy(marks, (mark) => dateOf(mark.at));
  // Dates are counted as if in UTC, where no day is 23 or 25 hours long.
  const number = (date) => (seconds(date) - seconds(dateOf(from))) / DAY_S + 1;
  const days = number(dateOf(to));
  const every = Array.from({ length: days > MOST_DAYS ? 1 : days }, (_, index) => new Date((seconds(dateOf(from)) + index * DAY_S) * 1000).toISOString().slice(0, 10));

  function sign({ at, row, sign: text, words }) {
    const label = `${words}, ${minute(at)}`;
    const attributes = { class: `sign ${row}`, x: across(hourOf(at)), y: row === "seized" ? 15 : 31, role: "button", "aria-label": label, onclick: () => viewer.ecg.open(at) };
    return svg("text", attributes, svg("title", {}, label), text);
  }

  function row(date) {
    const [first, last] = [date === dateOf(from) ? hourOf(from) : 0, date === dateOf(to) ? hourOf(to) : 24];
    return h("li", {},
      h("p.whole", {}, h("strong", {}, `Day ${number(date)}`), " ", h("span.muted", {}, day(fromField(`${date}T12:00`)))),
      svg("svg", {},
        svg("rect", { x: across(first), width: across(Math.max(0, last - first)), y: 2, height: 32 }),
        HOURS.map((hour) => svg("line", { x1: across(hour), x2: across(hour), y1: 2, y2: 34 })),
        byDate.get(date)?.map(sign)),
      summary(byDate.get(date) ?? []));
  }

  const key = (signs, kind, what) => Object.entries(signs).map(([words, text]) => h("span", {}, h(`span.${kind}`, {}, text), ` ${what}${words}`));
  return h("figure.days", { "aria-label": "Seizures and medication, day by day" },
    h("ol", {},
      h("li.hours", {}, h("p.caption", {}, zoneName(to)), svg("svg", {}, HOURS.map((hour) => svg("text", { x: across(hour), y: 12 }, String(hour).padStart(2, "0"))))),
      [...new Set([...every, ...byDate.keys()])].sort().map(row)),
    h("figcaption.caption", {}, key(SEIZURES, "seized", "seizure, "), key(MEDICATION, "dosed", "")));
}
