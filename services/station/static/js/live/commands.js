// What people ask of the ward about alarms and detectors: one-click buttons, and forms for the rest.

import { send } from "../api.js";
import { h, icon } from "../dom.js";
import { session } from "../session.js";
import { action, choice, dialog, field, same } from "../widgets.js";
import { alarmName, identity, kindName, lowered, sensorName, statisticName } from "../words.js";
import { feed } from "./feed.js";
import { doubtAboutOverride } from "./limits.js";

const UNREAD_MS = 1200;

/** A reply that warns stays on screen until it is dismissed. */
export async function command(name, body, timeoutMs = 12_000) {
  const answer = await send("POST", `/ward/${name}`, body, timeoutMs);
  return answer.warnings.length ? { warning: [answer.detail, answer.warning].filter(Boolean).join(" ") } : answer;
}

export const at = ({ bed, admission }) => ({ bed, admission });
export const whose = (bed) => identity(bed) && h("p.lead", {}, identity(bed));

export function acknowledgeButton(alarm, ...content) {
  const label = `Acknowledge ${alarmName(alarm).toLowerCase()}${alarm.bed ? ` at bed ${alarm.bed}` : ""}`;
  const work = () => {
    // A new alarm pushes the others down, and must not catch a click that was meant for one of them.
    if (feed.waitingForMs(alarm) < UNREAD_MS) throw new Error("Not done: it has only just appeared. Read it, then press again.");
    return command("acknowledge", { alarm_id: alarm.alarm_id });
  };
  return action("button.acknowledge", { "aria-label": label }, work, ...content);
}

export function pauseButton(bed) {
  const duration_s = Math.min(300, session.longest_pause_s);
  const length = duration_s < 60 ? `${duration_s} s` : `${Number((duration_s / 60).toFixed(1))} min`;
  const work = () => command("pause", { ...at(bed), duration_s });
  return action("button.pause", { "aria-label": `Pause ${length} at bed ${bed.bed}` }, work, `Pause ${length}`);
}

/** `hold` is `pause` or `standby`. */
export function endButton(bed, hold) {
  const work = () => command(hold, { ...at(bed), duration_s: 0 });
  return action("button", { "aria-label": `End ${hold} at bed ${bed.bed}` }, work, icon("sound"), `End ${hold}`);
}

function holdDialog(bed, hold, { title, about, minutes: usual, longestS, doubts }) {
  const most = longestS / 60;
  const content = [
    whose(bed),
    h("p.muted", {}, about),
    field("Minutes", "minutes", { type: "number", min: 0.1, max: most, step: "any", value: Math.min(usual, most), required: true }),
    field("Reason", "reason", { maxlength: 200 }, "Do not name the patient."),
  ];
  dialog(`${title} bed ${bed.bed}`, content, title, ({ minutes, reason }) =>
    command(hold, { ...at(bed), duration_s: minutes * 60, reason: reason.trim() }), { doubts });
}

export const pause = (bed) => holdDialog(bed, "pause", {
  title: "Pause",
  about: "For while you are at the bedside. The gravest alarms still page, and the reply says which are held back.",
  minutes: 5,
  longestS: session.longest_pause_s,
});

export const standby = (bed) => holdDialog(bed, "standby", {
  title: "Standby",
  about: "For a patient who is going off the leads, as for an MRI. The bed is not watched until a heartbeat returns or the time is up.",
  minutes: 60,
  longestS: session.longest_standby_s,
  doubts: () => dangersAt(bed),
});

/** Why this is a bad moment to stop watching a patient, as things stand when it is asked. */
export function dangersAt({ bed: name }) {
  const bed = feed.ward.beds.find((each) => each.bed === name);
  const open = feed.ward.alarms.filter((alarm) => alarm.bed === (bed?.moving_from ?? name) && alarm.priority === "high");
  return [
    ...open.map((alarm) => `A high-priority alarm is open: ${lowered(kindName(alarm.kind))}.`),
    bed?.marked_seizure_at != null && "A marked seizure has not been ended.",
    bed?.postictal_left_s != null && "The patient is under postictal watch.",
  ];
}

export function testPage() {
  const content = [
    h("p.muted", {}, "Sends a page marked as a test by every route, and says which arrived."),
    choice("Recipient", "recipient", [["", "Everyone"], ...same(session.recipients)]),
  ];
  dialog("Send a test page", content, "Send", ({ recipient }) => command("test-page", { recipient: recipient || null }, 50_000));
}

export function drill({ bed: name }) {
  const kinds = Object.entries(session.kinds).filter(([, { concern }]) => !["system", "advisory"].includes(concern));
  const content = [
    h("p", {}, "This really pages whoever answers for the bed, even in shadow mode. Each page is marked DRILL."),
    h("p.muted", {}, "It goes down the order until somebody acknowledges it, or for 15 minutes. It is in no patient’s record."),
    choice("Alarm", "kind", kinds.map(([kind, { title }]) => [kind, title]), "asystole"),
  ];
  dialog(`Drill at bed ${name}`, content, "Start drill", ({ kind }) => command("drill", { bed: name, kind }));
}

/** One that is still on the patient comes back by itself, but a belt only once they breathe. */
function doubtAboutRemoving(name, channel) {
  const { sensor } = feed.ward.beds.find((bed) => bed.bed === name)?.readings[channel] ?? {};
  const apnoea = channel === "belt" && feed.ward.alarms.some((alarm) => alarm.bed === name && alarm.kind === "apnoea" && !alarm.ended);
  if (apnoea) return "If the belt is still on, the patient is NOT BREATHING, and this apnoea will not alarm again.";
  return sensor === "good" && `The ${session.channels[channel].sensor} seems to be still on. Take it off first, or it will be watched again.`;
}

export function removeSensor(bed) {
  const sensors = Object.keys(bed.readings).map((name) => [name, sensorName(name)]);
  const which = choice("Sensor", "channel", sensors.length > 1 ? [["", "Choose a sensor"], ...sensors] : sensors);
  which.querySelector("select").required = true;
  const content = [
    whose(bed),
    h("p.muted", {}, "For a sensor that you have taken off on purpose. Its alarms end, and it is not watched until it works again."),
    which,
  ];
  dialog(`Remove a sensor at bed ${bed.bed}`, content, "Remove", ({ channel }) => command("remove-sensor", { ...at(bed), channel }),
    { doubts: ({ channel }) => [doubtAboutRemoving(bed.bed, channel), ...dangersAt(bed)] });
}

export function recalibrate(bed) {
  const content = [
    h("p.muted", {}, "The detector forgets what it has learnt of this patient, and uses its defaults while it learns again."),
    choice("Detector", "detector", [["", "Every detector"], ...same(session.detectors)]),
  ];
  dialog(`Recalibrate bed ${bed.bed}`, content, "Recalibrate", ({ detector }) =>
    command("recalibrate", { ...at(bed), detector: detector || null }), { danger: true });
}

export function override(bed, { detector, statistic }, present) {
  const content = [
    h("p.lead", {}, `${detector}: ${statisticName(statistic)}`),
    field("Limit", "limit", { type: "number", step: "any" }, "A higher limit misses more. Leave it empty to return to the learnt limit."),
  ];
  const chosen = ({ limit }) => (limit === "" ? null : Number(limit));
  dialog(`Set a limit for bed ${bed.bed}`, content, "Set limit",
    (given) => command("override", { ...at(bed), detector, statistic, limit: chosen(given) }),
    { doubts: (given) => [doubtAboutOverride(statistic, chosen(given), present)] });
}
