// The open alarms, most urgent first. They are beside every page.

import { h, icon, keyedList, setAttribute, setText, showWhenChanged } from "../dom.js";
import { may, session } from "../session.js";
import { clock, duration } from "../time.js";
import { alarmName, alarmsToShow, either, graveWords, insists, kindName, link, nobodyIsComing, originTag, patientName, priorityMark } from "../words.js";
import { acknowledgeButton, pauseButton } from "./commands.js";
import { unattendedLine } from "./cover.js";
import { feed } from "./feed.js";

function progress(alarm, pageable) {
  if (alarm.acknowledged_by) return [icon("check"), `Acknowledged by ${alarm.acknowledged_by}`];
  if (alarm.shadow) return [icon("muted"), `No nurse was paged: ${alarm.withheld ? `${alarm.withheld}, and ` : ""}shadow mode`];
  if (alarm.withheld) return [icon("muted"), `Page held: ${alarm.withheld}`];
  if (!alarm.paged) return "Not paged";
  if (!pageable) return [icon("warning"), "Nobody can be paged"];
  const asked = alarm.paged_to.filter((name) => !alarm.declined.includes(name)).join(", ");
  if (!alarm.delivered) return [icon("warning"), `Page${asked && ` to ${asked}`} not yet delivered`];
  return !alarm.nobody_coming && (asked ? `Paged ${asked}` : !alarm.declined.length && "Paged");
}

/** Drills stand below every real alarm that waits or is of high priority. */
function withDrills(alarms, drills) {
  const last = alarms.findLastIndex((alarm) => insists(alarm) || alarm.priority === "high");
  return alarms.toSpliced(last + 1, 0, ...drills);
}

function card() {
  const element = h("li.alarm");
  const age = h("span");
  /** On a phone a card is one line until it is unfolded. */
  const unfold = h("button.unfold", { "aria-label": "Details", "aria-expanded": "false" }, icon("down"));
  unfold.onclick = () => (unfold.ariaExpanded = element.toggleAttribute("data-unfolded"));
  const update = (alarm, ward) => {
    const bed = !alarm.drill && ward.beds.find((each) => each.bed === alarm.bed && each.admission === alarm.admission);
    const name = bed && patientName(bed);
    const pausable = bed && bed.paused_left_s == null && alarm.pause_holds && !alarm.silenced;
    const pageable = bed?.cover?.order.length !== 0;
    const again = !alarm.acknowledged_by && alarm.first_acknowledged_by;
    setAttribute(element, "data-priority", alarm.drill ? "drill" : alarm.priority);
    element.toggleAttribute("data-waiting", insists(alarm));
    setText(age, `${duration(feed.now() - alarm.announced_at)} ago`);
    showWhenChanged(element, [alarm, name, pausable, pageable, session.role], () => [
      h("header", {}, alarm.drill ? h("span.mark", {}, "DRILL") : priorityMark(alarm.priority), h("h3", {}, kindName(alarm.kind)),
        alarm.shadow && h("span.tag.shadow", {}, "Shadow"), alarm.ended && h("span.ended", {}, "Ended"),
        alarm.bed ? h("a.place", { href: link("bed", { name: alarm.bed }) }, alarm.bed) : h("span.place", {}, "Ward"), unfold),
      nobodyIsComing(alarm) && unattendedLine(),
      h("p.who", {}, name && h("bdi", {}, name), !alarm.drill && originTag(alarm.origin),
        alarm.grave && h("span.tag.grave", {}, graveWords(alarm)), alarm.count > 1 && h("span.tag.count", {}, `${alarm.count} times`),
        again && h("span.tag", { title: `First acknowledged by ${again}` }, "Paging again"),
        alarm.late && h("span.tag", {}, "Late data")),
      h("p.reason", {}, alarm.reason),
      !alarm.acknowledged_by && alarm.declined.length > 0 && h("p.declined", {}, `Cannot attend: ${alarm.declined.join(", ")}`),
      h("div.meta", {}, h("p", {}, `${clock(alarm.announced_at)} · `, age, progress(alarm, pageable) && [" · ", h("span.progress", {}, progress(alarm, pageable))]),
        !alarm.drill && h("a.review", { href: link("alarm", { id: alarm.alarm_id }) }, "Review", icon("right"))),
      h("div.buttons", {},
        may("nurse") && !alarm.acknowledged_by && acknowledgeButton(alarm, either("Acknowledge", "Ack")),
        may("nurse") && pausable && pauseButton(bed)),
    ]);
  };
  return { element, update };
}

export function rail(signal) {
  const list = h("ol");
  const count = h("span.count");
  const note = h("p.rail-note");
  const element = h("aside.rail", { "aria-label": "Open alarms" }, h("header", {}, h("h2", {}, "Alarms"), count), note, list);
  const sync = keyedList(list, (alarm) => alarm.alarm_id, card);
  let announced = new Set();
  feed.listen((ward) => {
    const alarms = withDrills(alarmsToShow(ward), ward.drills);
    const waiting = alarms.filter(insists);
    const fresh = waiting.filter((alarm) => !announced.has(alarm.alarm_id));
    announced = new Set(waiting.map((alarm) => alarm.alarm_id));
    if (fresh.length) {
      const said = fresh.map((alarm) => `${alarmName(alarm)}${alarm.bed ? `, bed ${alarm.bed}` : ""}.`);
      document.getElementById("announcer").textContent = said.join(" ");
      if (fresh.some((alarm) => alarm.priority === "high" && !alarm.drill)) element.scrollTop = 0;
    }
    sync(alarms, ward);
    setText(count, alarms.length ? `${waiting.length} waiting · ${alarms.length} open` : "");
    const state = ward.stale ? "stale" : !ward.at ? "starting" : alarms.length ? "open" : "calm";
    setAttribute(element, "data-state", state);
    showWhenChanged(note, [state, alarms.length > 0], () => ({
      stale: [icon("warning"), alarms.length ? "Not current. These are the last alarms known." : "Not current. There may be alarms."],
      starting: "Connecting…",
      calm: [icon("check"), "No open alarms"],
    })[state]);
  }, signal);
  return element;
}
