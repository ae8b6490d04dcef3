// One alarm: the signal around it, what became of its pages, and the clinician's verdict.

import { alarmPath, get, send } from "../api.js";
import { h, icon, show } from "../dom.js";
import { may } from "../session.js";
import { clock, duration, seconds, stamp } from "../time.js";
import { action, facts, field, form, load, panel, report, table } from "../widgets.js";
import { VERDICTS, VERDICT_ICONS, identity, kindName, link, originTag, priorityMark, verdictTag } from "../words.js";
import { alarmSpan, signalViewer } from "./signals.js";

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

function verdictForm(target, id, labels) {
  const standing = labels.at(-1)?.verdict ? labels.at(-1) : null;
  const redraw = ({ label, warning }) => {
    verdictForm(target, id, [...labels, label]);
    report({ detail: label.verdict ? `Labelled ${label.verdict}.` : "The label is withdrawn.", warning });
    target.querySelector("[aria-pressed=true], button")?.focus();
  };
  const buttons = Object.entries(VERDICTS).map(([value, text]) =>
    h("button", { name: "verdict", value, "aria-pressed": String(standing?.verdict === value) }, icon(VERDICT_ICONS[value]), text));
  const withdraw = async () => redraw(await send("DELETE", `/labels/${encodeURIComponent(id)}`));
  const note = field("Note", "note", { maxlength: 2000, value: standing?.note });
  // Enter would press the first button, and so give a verdict that nobody chose.
  note.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  const history = labels.toReversed().map((label) => h("li", {},
    label.verdict ? verdictTag(label.verdict) : h("span.tag", {}, "Withdrawn"),
    h("span.muted", {}, ` ${label.labelled_by}, ${stamp(label.labelled_at)} `), label.note));
  show(target,
    may("clinician") && form("form.stack", async (given) => redraw(await send("POST", `${alarmPath(id)}/label`, given)),
      note, h("div.buttons.verdicts", {}, buttons, standing && action("button.quiet", {}, withdraw, "Withdraw"))),
    labels.length ? h("ol.history", {}, history) : !may("clinician") && h("p.muted", {}, "No clinician has labelled it."));
}

export function alarmPage(main, { id }, signal) {
  const page = main.appendChild(h("div.page"));
  load(page, async () => {
    const { alarm, deliveries, labels } = await fetchAlarm(id);
    if (signal.aborted) return null;
    const [onset, raised, ended] = [alarm.onset_at, alarm.raised_at, alarm.ended_at].map(seconds);
    const verdict = h("div.stack");
    verdictForm(verdict, id, labels);
    const markers = [{ at: onset, text: "Onset" }, { at: raised, text: "Alarm raised" }, { at: ended ?? NaN, text: "Ended" }];
    const viewer = alarm.admission && signalViewer({
      admission: alarm.admission,
      from: onset - AROUND_S,
      to: Math.min(ended ?? raised, raised + 1800) + AROUND_S,
      at: Math.max(onset - 4, raised - 20),
      spans: [alarmSpan(alarm)],
      markers: raised - onset < 1 ? markers.slice(1) : markers,
    }, signal);
    return [
      h("header.page-head", {},
        h("div", {},
          h("h1.cluster", {}, priorityMark(alarm.priority), kindName(alarm.kind), alarm.bed && ` at bed ${alarm.bed}`, originTag(alarm.origin)),
          h("p.muted", {}, [identity(alarm), stamp(alarm.raised_at)].filter(Boolean).join(" · "))),
        alarm.admission && h("a.button", { href: link("admission", { id: alarm.admission }) }, "Whole stay")),
      h("div.split.even", {},
        panel("What happened", null, h("p.lead", {}, alarm.reason), facts({
          Onset: clock(onset),
          Raised: `${clock(raised)} (+${duration(raised - onset)})`,
          Ended: ended ? `${clock(ended)} (+${duration(ended - onset)})` : "Not yet",
          Detectors: alarm.detectors.join(", "),
          Page: alarm.withheld ? `Held: ${alarm.withheld}` : !alarm.paged ? "Not paged" : alarm.delivered_at ? "Delivered" : "Not delivered",
          Acknowledged: alarm.acknowledged_by ? `${alarm.acknowledged_by}, after ${duration(alarm.acknowledged_after_s)}` : "No",
        })),
        panel("Verdict", null, verdict)),
      viewer?.panels,
      panel("Pages", null, table({
        Time: (page) => stamp(page.time),
        Recipient: (page) => page.recipient,
        Route: (page) => page.route,
        Attempt: (page) => page.attempt,
        Result: (page) => h("span.cluster", {}, icon(page.delivered ? "check" : "cross"), page.delivered ? "Delivered" : `Failed: ${page.detail}`),
      }, deliveries, "Nobody was paged.")),
    ];
  });
}
