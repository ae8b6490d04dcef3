// One bed at a glance.

import { h, icon, setAttribute, setText, showWhenChanged, svg } from "../dom.js";
import { Sweep } from "../plots/sweep.js";
import { may, session } from "../session.js";
import { countdown, duration, minute } from "../time.js";
import { alarmsToShow, concern, either, graveWords, insists, kindName, link, nobodyIsComing, originTag, patientName, priorityMark, shortKindName } from "../words.js";
import { admit } from "./admitting.js";
import { acknowledgeButton } from "./commands.js";
import { coverLine, unattendedLine } from "./cover.js";
import { eventButton } from "./events.js";
import { endableAt, endSeizureButton, markFacts } from "./marks.js";
import { isRead, readouts } from "./readings.js";
import { tag, tagsOf } from "./tags.js";

/** With no trace, these cover the tile. */
const BLIND = { lost: "No feed", no_data: "No data", late: "Data is late" };
/** With a trace, these stand under it. */
const HALF_BLIND = {
  no_beats: ["Beats are not being analysed", "No analysis"],
  no_scores: ["Seizure detection has stopped", "No detection"],
  no_alarms: ["Alarms are not being raised", "No alarms"],
};
const QUALITY = {
  good: ["good", "Good signal", "Good"],
  noisy: ["noisy", "Noisy signal", "Noisy"],
  unusable: ["unusable", "Unusable signal", "Unusable"],
  lead_off: ["warning", "Lead off", "Lead off"],
  missing: ["warning", "No samples", "Missing"],
};

/** Ten minutes of heart rate. It spans at least 40 bpm, so that a steady pulse looks steady. */
function sparkline(trend) {
  const known = (trend ?? []).filter((rate) => rate !== null);
  if (!known.length) return "";
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const y = (rate) => (15 - (26 * (rate - (low + high) / 2)) / Math.max(40, high - low)).toFixed(1);
  return trend.map((rate, x) => (rate === null ? "" : `${trend[x - 1] == null ? "M" : "L"}${x} ${y(rate)}h0`)).join("");
}

function footer(bed, meter, fibrillating) {
  if (bed.state === "standby") {
    const left = countdown(bed.standby_left_s);
    return h("span.standby", {}, icon("pause"), either(`Not watched · standby ${left} by ${bed.standby_by}`, `Standby ${left}, not watched`));
  }
  if (bed.state in HALF_BLIND) return h("span.halted", {}, icon("warning"), either(...HALF_BLIND[bed.state]));
  if (bed.state !== "watched" && bed.state !== "unusable") return null;
  // Fibrillation is graded as noise, and "Noisy signal" beside its alarm would pass it off as artefact.
  if (fibrillating && bed.state === "watched") return null;
  const [mark, ...quality] = QUALITY[bed.quality] ?? ["unusable", "Starting", "Starting"];
  const percent = Math.floor(bed.calibration * 100);
  const learning = bed.calibration < 1 ? [`Calibrating ${percent}%`, `Cal ${percent}%`] : ["Calibrated", "Cal ✓"];
  return [
    h("span.quality", { "data-quality": bed.quality }, icon(mark), either(...quality)),
    h("span.score", {}, bed.score_of_limit == null ? either("No seizure score", "No score") : [either("Seizure score", "Score"), meter]),
    bed.calibration != null && h("span.calibration", {}, either(...learning)),
  ];
}

const foremost = (alarms) => alarms.find((alarm) => insists(alarm) && !alarm.silenced) ?? alarms.find(insists) ?? alarms[0];

function flag(alarms) {
  const alarm = foremost(alarms);
  if (!alarm) return null;
  const waiting = !alarm.acknowledged_by;
  const others = alarms.filter((each) => each !== alarm).map((each) => kindName(each.kind));
  const besides = [graveWords(alarm), alarm.count > 1 && `${alarm.count} times`, others.length > 0 && `+ ${others.join(", ")}`];
  return h("div.flag", { "data-priority": alarm.priority, "data-waiting": insists(alarm), "data-held": alarm.silenced },
    priorityMark(alarm.priority),
    h("strong", { "data-lengthy": shortKindName(alarm.kind) !== kindName(alarm.kind) }, either(kindName(alarm.kind), shortKindName(alarm.kind))),
    alarm.ended && h("span.ended", {}, "Ended"),
    h("span.also", {}, either(besides.filter(Boolean).join(" · "), others.length ? `+${others.length}` : "")),
    waiting
      ? may("nurse") && acknowledgeButton(alarm, either("Acknowledge", "Ack"))
      : h("span.seen", {}, icon("check"), h("span.long", {}, "Acknowledged")));
}

export function tile({ bed: name }) {
  const [head, tags, cover, foot, flags] = ["header", "div.tags", "div.cover", "footer", "div.flags"].map((each) => h(each));
  const [marked, markedFor] = [h("div.marked"), h("strong.whole")];
  const answers = h("div.answers");
  const canvas = h("canvas", { "aria-hidden": "true" });
  const rate = h("strong.rate");
  const trend = svg("path");
  const level = h("i");
  const meter = h("span.meter", { title: "The paging detector’s score against its limit" }, level);
  const vitals = h("div.vitals", {}, rate, h("span.unit", {}, "bpm"),
    svg("svg", { class: "trend", viewBox: "0 0 59 30", preserveAspectRatio: "none", "aria-hidden": "true" }, trend));
  const readings = readouts();
  const body = h("div.body", {}, h("div.trace", {}, canvas), vitals, cover, readings.element);
  const element = h("article.tile", { "aria-label": `Bed ${name}`, "data-bed": name }, h("div.inner", {}, head, answers, body, tags, marked, foot, flags));
  const sweep = new Sweep(canvas, name);

  function update(bed, ward) {
    const alarms = alarmsToShow(ward).filter((alarm) => alarm.bed === name);
    const loudest = foremost(alarms);
    const occupied = bed.admission !== null;
    setAttribute(element, "data-state", bed.state);
    setAttribute(element, "data-alarm", loudest?.priority ?? "none");
    element.toggleAttribute("data-waiting", alarms.some(insists));
    element.toggleAttribute("data-shadow", bed.shadow);
    setText(rate, bed.heart_rate_bpm ?? "–");
    rate.toggleAttribute("data-missing", bed.heart_rate_bpm == null);
    setAttribute(vitals, "data-alarm", alarms.find((alarm) => concern(alarm) === "heart" && !alarm.ended)?.priority ?? "none");
    readings.update(bed, alarms);
    setAttribute(trend, "d", sparkline(bed.trend));
    level.style.width = `${Math.round(Math.min(1, bed.score_of_limit ?? 0) * 20) * 5}%`;
    showWhenChanged(head, [patientName(bed), bed.origin, bed.admitted, bed.admission, bed.marked_seizure_at, session.role], () => [
      h("h2", {}, h("a", { href: link("bed", { name }) }, name)),
      h("bdi.name", {}, patientName(bed)),
      occupied && !bed.admitted && h("span.tag.caution", { title: "Not admitted" }, either("Not admitted", "Not adm.")),
      occupied && originTag(bed.origin),
      occupied && may("nurse") && eventButton(bed),
    ]);
    const unattended = alarms.some(nobodyIsComing);
    showWhenChanged(answers, [bed.cover, bed.shadow, unattended], () => (unattended ? unattendedLine() : coverLine(bed)));
    const tagged = tagsOf(bed, ward);
    showWhenChanged(tags, tagged, () => tagged.map(tag));
    const [endable, timed] = [endableAt(bed) != null && bed.state !== "lost", bed.seizure_for_s != null];
    const what = bed.marked_seizure_at != null ? ["Seizure marked by staff", "Seizure"] : timed ? ["Since the onset", "Onset"] : ["Seizure alarm at", "Alarm"];
    if (endable) setText(markedFor, timed ? countdown(bed.seizure_for_s) : minute(endableAt(bed)));
    showWhenChanged(marked, [endable, what, markFacts(bed), session.role], () =>
      endable && [icon("clock"), h("span.what", {}, either(...what)), markedFor, may("nurse") && endSeizureButton(bed, either("It has ended", "It ended"))]);
    const since = bed.state in BLIND && bed.stale_for_s != null && duration(bed.stale_for_s);
    const away = bed.state === "standby" && bed.heart_rate_bpm == null;
    element.toggleAttribute("data-covered", away || bed.state in BLIND || bed.state === "empty" || bed.state === "awaited");
    const blind = bed.state === "no_data" && isRead(bed) ? "No ECG" : BLIND[bed.state];
    showWhenChanged(cover, [bed.state, blind, since, away && bed.standby_reason, bed.moving_from, bed.default_preset, session.role], () => {
      if (bed.state === "awaited") return h("span", {}, `Moving from ${bed.moving_from}`);
      if (away) return [h("strong", {}, "Standby"), h("bdi.why", {}, bed.standby_reason)];
      if (blind) return [h("strong", {}, icon("warning"), blind), since && h("span", {}, since)];
      const button = h("button", { "aria-label": `Admit to bed ${name}`, onclick: () => admit(bed) }, "Admit");
      return bed.state === "empty" && [h("span", {}, "Empty"), may("nurse") && button];
    });
    const fibrillating = alarms.some((alarm) => alarm.kind === "ventricular_fibrillation" && !alarm.ended);
    showWhenChanged(foot, [bed.state, bed.quality, bed.score_of_limit == null, bed.calibration, bed.standby_left_s, fibrillating], () => footer(bed, meter, fibrillating));
    showWhenChanged(flags, [alarms.map((each) => [each.alarm_id, each.priority, each.paged, each.shadow, each.acknowledged_by, each.silenced, each.grave, each.count, each.ended]), session.role], () => flag(alarms));
  }

  return { element, update, close: () => sweep.close() };
}
