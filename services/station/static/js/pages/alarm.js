// One alarm: the signal around it, what became of its pages, and the clinician's verdict.

import { alarmPath, get, send, withQuery } from "../api.js";
import { h, icon } from "../dom.js";
import { may, session } from "../session.js";
import { clock, duration, seconds, stamp } from "../time.js";
import { action, facts, field, form, load, panel, report, table } from "../widgets.js";
import { VERDICTS, VERDICT_ICONS, concern, identity, link, originTag, priorityMark, typed, typedBefore, verdictTag } from "../words.js";
import { acknowledgement, wouldHavePaged } from "./review.js";
import { fetchHistory, saving } from "./seizure-history.js";
import { seizureTable } from "./seizures.js";
import { signalViewer } from "./signals.js";
import { aboutSeizures, alarmName, fetchStay } from "./stay.js";

const AROUND_S = 300;

/** An alarm reaches the screens a moment before it reaches the database. */
async function fetchAlarm(id, tries = 5) {
  try {
    return await get(alarmPath(id));
  } catch (error) {
    if (error.status !== 404 || tries === 1) throw error;
    await new Promise((resolve) => setTimeout(resolve, 1000));
    return fetchAlarm(id, tries - 1);
  }
}

function verdictForm(id, labels, revision, changed) {
  const standing = labels.at(-1)?.verdict ? labels.at(-1) : null;
  const judge = async (given) => report(await saving(send("POST", `${alarmPath(id)}/label`, { ...given, revision }), `Labelled ${given.verdict}.`, changed));
  const withdraw = () => saving(send("DELETE", withQuery(`/labels/${encodeURIComponent(id)}`, { revision })), "The label is withdrawn.", changed);
  const buttons = Object.entries(VERDICTS).map(([value, text]) =>
    h("button", { name: "verdict", value, "aria-pressed": String(standing?.verdict === value) }, icon(VERDICT_ICONS[value]), text));
  const note = field("Note", "note", { maxlength: 2000, ...typedBefore(standing?.note) });
  // Enter would press the first button, and so give a verdict that nobody chose.
  note.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  const history = labels.toReversed().map((label) => h("li", {},
    label.verdict ? verdictTag(label.verdict) : h("span.tag", {}, "Withdrawn"),
    h("span.muted", {}, ` ${label.labelled_by}, ${stamp(label.labelled_at)} `), typed(label.note)));
  return h("div.stack", {},
    may("clinician") && form("form.stack", judge,
      note, h("div.buttons.verdicts", {}, buttons, standing && action("button.quiet", {}, withdraw, "Withdraw"))),
    labels.length ? h("ol.history", {}, history) : h(may("clinician") ? "p.paper-only" : "p.muted", {}, "No clinician has labelled it."));
}

/** A pager's answer is shown in its own words, as is a record that has no others. */
function result({ delivered, detail, occasion, error, shadow }) {
  if (shadow) return h("span.cluster.result", {}, icon("muted"), "Not sent: shadow mode");
  const outcome = delivered ? "Delivered" : `Failed: ${error ?? detail}`;
  const words = detail && (!occasion || occasion === "answer") ? detail[0].toUpperCase() + detail.slice(1) : outcome;
  return h("span.cluster.result", {}, icon(delivered ? "check" : "cross"), words);
}

function pageInWords(alarm) {
  if (alarm.delivered_at) return alarm.shadow && alarm.kind === "system" ? "Only to technical staff: shadow mode" : "Delivered";
  if (alarm.withheld) return `Held: ${alarm.withheld}`;
  if (wouldHavePaged(alarm)) return "Would have paged, but for shadow mode";
  return alarm.paged ? "Not delivered" : "Not paged";
}

function happened(alarm) {
  const [onset, raised, ended] = [alarm.onset_at, alarm.raised_at, alarm.ended_at].map(seconds);
  return panel("What happened", null, h("p.lead", {}, alarm.reason), facts({
    "First sign": clock(onset),
    Raised: `${clock(raised)} (+${duration(raised - onset)})`,
    "Alarm ended": concern(alarm) !== "marker" && (ended ? `${clock(ended)} (+${duration(ended - onset)})` : "Not yet"),
    Came: alarm.count > 1 && `${alarm.count} times`,
    ...Object.fromEntries(Object.entries(session.channels).map(([name, { reading, unit }]) => [`${reading} when last raised`, name in alarm.readings && `${Math.round(alarm.readings[name])} ${unit}`])),
    Detectors: !alarm.by_staff && alarm.detectors.join(", "),
    Page: pageInWords(alarm),
    Acknowledged: acknowledgement(alarm) || "No",
  }));
}

function viewerOf(alarm, seizure, stay, changed, signal) {
  const [onset, raised, ended] = [alarm.onset_at, alarm.raised_at, alarm.ended_at].map(seconds);
  const first = Math.min(onset, seconds(seizure?.time) ?? onset);
  const place = { from: first - AROUND_S, to: Math.min(ended ?? raised, raised + 1800) + AROUND_S, at: Math.max(first, raised - 20) };
  const markers = [raised - onset >= 1 && { at: onset, text: "First sign" }, ended && concern(alarm) !== "marker" && { at: ended, text: "Alarm ended" }].filter(Boolean);
  const listed = stay.alarms.some((each) => each.alarm_id === alarm.alarm_id);
  return signalViewer({ ...stay, alarms: listed ? stay.alarms : [...stay.alarms, alarm] }, place, { changed, markers }, signal);
}

export function alarmPage(main, { id }, signal) {
  const page = main.appendChild(h("div.page.review"));
  let showing = new AbortController();
  const changed = async () => {
    const judging = document.activeElement.closest(".verdicts");
    await reload();
    if (judging) page.querySelector(".verdicts [aria-pressed=true], .verdicts:not(:has([aria-pressed=true])) button")?.focus();
  };
  const reload = () => load(page, async () => {
    const { alarm, deliveries, labels, seizure } = await fetchAlarm(id);
    const stay = alarm.admission && (await fetchStay(alarm.admission).catch((error) => (error.status === 404 ? null : Promise.reject(error))));
    const { revisions } = stay && aboutSeizures(alarm) ? await fetchHistory(stay) : {};
    if (signal.aborted) return null;
    const had = seizure ?? revisions?.findLast((each) => each.alarm_ids.includes(id));
    const revision = seizure?.revision ?? revisions?.at(-1)?.revision ?? 0;
    showing.abort();
    showing = new AbortController();
    const viewer = stay && viewerOf(alarm, seizure, stay, changed, AbortSignal.any([signal, showing.signal]));
    return [
      h("header.page-head", {},
        h("div", {},
          h("h1.cluster", {}, priorityMark(alarm.priority), alarmName(alarm), alarm.bed && ` at bed ${alarm.bed}`, originTag(alarm.origin)),
          h("p.muted", {}, [identity(alarm), stamp(alarm.raised_at)].filter(Boolean).join(" · "))),
        h("div.buttons", {},
          h("button", { onclick: () => window.print() }, "Print"),
          stay && h("a.button", { href: link("admission", { id: stay.id, at: Math.round(seconds(alarm.onset_at)) }) }, "Whole stay"))),
      h("div.split.even", {}, happened(alarm), panel("Verdict", concern(alarm) === "marker" && h("span.caption", {}, "True confirms it as a seizure."), verdictForm(id, labels, revision, changed))),
      viewer && [
        had && panel("Seizure", null, seizureTable(stay.seizures.filter((each) => each.seizure_id === had.seizure_id), viewer, changed, id)),
        viewer.trends.feature,
        viewer.ecg.element,
        viewer.trends.detectors,
      ],
      panel("Pages", null, table({
        Time: (sent) => stamp(sent.time),
        Recipient: (sent) => sent.recipient,
        Route: (sent) => sent.route,
        Occasion: (sent) => [sent.occasion, sent.in_summary && ", in a summary"],
        Attempt: (sent) => !sent.shadow && sent.attempt,
        Result: result,
      }, deliveries, "Nobody was paged.")),
    ];
  });
  reload();
}
