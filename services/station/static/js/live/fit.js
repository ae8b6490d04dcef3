// Fit to this patient: the stay replayed at a few surge limits, each of which a click applies.

import { admissionPath, API, request } from "../api.js";
import { h, icon, show, showWhenChanged } from "../dom.js";
import { may, session } from "../session.js";
import { dayAndMinute, seconds } from "../time.js";
import { action, load, panel, table } from "../widgets.js";
import { at, command } from "./commands.js";

const LONGEST_MS = 300_000;
const ABOUT = "Once a seizure is confirmed, replay this stay to see which limit would have caught it, and at what cost in other pages.";

const limitName = ({ limit_bpm: limit }) => (limit === null ? "Learnt" : `${limit} bpm`);
const caught = (hit) => h(hit ? "span.cluster" : "span.cluster.muted", {}, icon(hit ? "check" : "cross"), hit ? "Caught" : "Missed");

function seizureName({ time, rise_bpm: rise }, index) {
  return `Seizure ${index + 1}: ${dayAndMinute(seconds(time))}, ${rise === null ? "rate unreadable" : `+${rise.toFixed(0)} bpm`}`;
}

/** With more seizures than this, the table lists their numbers instead of giving each a column. */
const MOST_COLUMNS = 4;

/** The detector's own word, once it has given it: anybody may have set another limit since the replay. */
const inForce = (bed, trial) => (bed.limits_by_hand ? trial.limit_bpm === (bed.limits_by_hand.surge_bpm ?? null) : trial.in_force);

function results(bed, fit) {
  const apply = (trial) => action("button", { "aria-label": `Apply the limit: ${limitName(trial)}` }, async () => {
    const done = await command("override", { ...at(bed), detector: session.paging_detector, statistic: "surge_bpm", limit: trial.limit_bpm });
    for (const each of fit.trials) each.in_force = each === trial;
    return done;
  }, "Apply");
  const few = fit.seizures.length <= MOST_COLUMNS;
  const which = (trial) => trial.caught.flatMap((hit, index) => (hit ? [index + 1] : []));
  const columns = {
    "Surge limit": (trial) => h("span.cluster", {}, limitName(trial), trial === fit.trials[fit.suggested] && h("span.tag.own", {}, "Suggested")),
    ...(few
      ? Object.fromEntries(fit.seizures.map((seizure, index) => [seizureName(seizure, index), (trial) => caught(trial.caught[index])]))
      : { Caught: (trial) => `${which(trial).length} of ${fit.seizures.length}`, Which: (trial) => which(trial).join(", ") }),
    "Other pages a day": (trial) => [trial.other_pages_per_day.toFixed(1), h("span.muted", {}, ` (${trial.other_pages} in ${fit.hours.toFixed(1)} h)`)],
    Limit: (trial) => (inForce(bed, trial) ? h("span.cluster", {}, icon("check"), "In force") : apply(trial)),
  };
  return h("div.stack", {},
    fit.advice.map((line, index) => h(index ? "p" : "p.lead", {}, line)),
    table(columns, fit.trials),
    !few && h("p.muted", {}, fit.seizures.map(seizureName).join(" · ")));
}

/** Only a clinician sees it. Call `update` with the bed as it changes. */
export function fitPanel() {
  const place = h("div");
  let [bed, redraw] = [null, null];
  const replay = () => {
    show(place, h("p.muted", {}, "Replaying the stay. This takes a few seconds for each day."));
    load(place, async () => {
      const { data } = await request("GET", `${API}${admissionPath(bed.admission)}/fit`, undefined, LONGEST_MS);
      const shown = h("div");
      redraw = () => showWhenChanged(shown, data.trials.map((trial) => inForce(bed, trial)), () => results(bed, data));
      redraw();
      return shown;
    });
  };
  const button = h("button", { onclick: () => place.hasAttribute("aria-busy") || replay() }, "Replay the stay");
  const element = panel("Fit to this patient", button, place);
  return {
    element,
    update(now) {
      bed = now;
      element.hidden = bed.admission === null || !may("clinician");
      if (place.admission !== bed.admission) load(place, () => h("p.muted", {}, ABOUT));
      place.admission = bed.admission;
      redraw?.();
    },
  };
}
