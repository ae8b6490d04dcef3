// The last 12 hours of every patient, on one page that prints.

import { get } from "../api.js";
import { h, setText, showWhenChanged } from "../dom.js";
import { assignBeds } from "../live/assigning.js";
import { coverLine } from "../live/cover.js";
import { feed } from "../live/feed.js";
import { limitsInWords } from "../live/limits.js";
import { isMedication, noteInWords } from "../live/medication.js";
import { may, session } from "../session.js";
import { dayAndMinute, duration, exactDuration, minute, seconds, zoneName } from "../time.js";
import { load, table } from "../widgets.js";
import { alarmInWords, changeInWords, identity, link, lowered, originTag, troubleWords } from "../words.js";

/** A list gives its latest few, so that one restless night does not push the other beds off the page. */
const MOST_ALARMS = 5;

const line = (time, ...content) => h("li", { "data-at": seconds(time) }, h("time.whole", {}, minute(seconds(time))), h("div", {}, content));
const inOrder = (a, b) => (a.dataset.at ?? 0) - (b.dataset.at ?? 0);
const lines = (items) => (items.length ? h("ol.events", {}, items.toSorted(inOrder)) : h("span.muted", {}, "None"));
const counted = (count, what) => count > 0 && `${count} ${what}`;

function latest(alarms) {
  const sorted = alarms.toSorted((a, b) => seconds(a.raised_at) - seconds(b.raised_at));
  const earlier = Map.groupBy(sorted.slice(0, -MOST_ALARMS), (alarm) => alarmInWords({ kind: alarm.kind }));
  return [
    ...[...earlier].map(([words, each]) => h("li", {}, `Earlier: ${each.length} × ${lowered(words)}`)),
    ...sorted.slice(-MOST_ALARMS).map((alarm) => line(alarm.raised_at, h("a", { href: link("alarm", { id: alarm.alarm_id }) }, alarmInWords(alarm)))),
  ];
}

function seizureLine(seizure) {
  if (seizure.confirmed) return line(seizure.time, `Confirmed, ${seizure.duration_s == null ? "length not known" : exactDuration(seizure.duration_s)}`);
  const end = seizure.marked_end_at ? `ended after ${exactDuration(seconds(seizure.marked_end_at) - seconds(seizure.marked_at))}` : "no end marked";
  return line(seizure.time, `Marked by ${seizure.marked_by}, ${end}`);
}

function seizures({ seizures: known, unjudged, markers, last_seizure_at: lastAt }, now) {
  const confirmed = known.filter((seizure) => seizure.confirmed).length;
  const counts = [counted(confirmed, "confirmed"), counted(known.length - confirmed, "to be confirmed"),
    counted(unjudged.length, `${unjudged.length > 1 ? "alarms" : "alarm"} not reviewed`), counted(markers.length, "from the button or the EEG, not reviewed")].filter(Boolean);
  const alarmed = Math.max(...unjudged.map((alarm) => seconds(alarm.raised_at)));
  return [
    counts.length > 0 && h("strong.counts", {}, counts.join(", ")),
    lines([...known.map(seizureLine), ...latest(unjudged), ...latest(markers)]),
    lastAt && h("p.last", {}, `Last seizure ${duration(now - seconds(lastAt))} ago`),
    alarmed > (seconds(lastAt) ?? 0) && h("p.last", {}, `Last alarm ${duration(now - alarmed)} ago`),
  ];
}

const noteLine = (note) => line(note.time, noteInWords(note), " ", h("span.muted", {}, `(${note.username})`));

/** A drug that was withdrawn two days ago still matters tonight. */
function medication({ notes, earlier_medication: earlier }) {
  const earlierLine = (note) => h("li", {}, h("div", {}, h("time.whole", {}, dayAndMinute(seconds(note.time))), " ", noteInWords(note)));
  return lines([...earlier.map(earlierLine), ...notes.filter(isMedication).map(noteLine)]);
}

function patient(stay, live, answers) {
  const now = live && [
    live.marked_seizure_at != null && "Seizure going on",
    live.postictal_left_s != null && "Postictal watch",
    live.moving_from && `Still on the leads of ${live.moving_from}`,
    live.paused_left_s != null && "Paused",
    live.standby_left_s != null && "In standby",
    ...Object.entries(live.readings).map(([name, { sensor }]) => troubleWords(name, sensor)),
  ];
  return [
    h("a.bed", { href: link("admission", { id: stay.admission }) }, stay.bed),
    h("bdi", {}, identity(stay)),
    h("p.marks", {}, originTag(stay.origin), !stay.admitted && h("span.tag", {}, "Not admitted"),
      stay.until_at && h("span.tag", {}, `Left at ${minute(seconds(stay.until_at))}`),
      now?.filter(Boolean).map((words) => h("span.tag.own", {}, words))),
    answers,
  ];
}

function notWatched({ not_watched_s: all, standby_s: standby, paused_s: paused }) {
  const parts = [standby >= 1 && ["standby ", h("span.whole", {}, duration(standby))], paused >= 1 && ["paused ", h("span.whole", {}, duration(paused))]].filter(Boolean);
  return all < 1 ? h("span.muted", {}, "None") : [h("strong.whole", {}, duration(all)), parts.map((part) => h("p.muted", {}, part))];
}

export function handoverPage(main, _, signal) {
  const page = main.appendChild(h("div.page.handover"));
  const live = (stay) => feed.ward.beds.find((bed) => bed.admission === stay.admission && bed.state !== "awaited");
  // The rest is as it was when fetched, but the beds are assigned while this page is open.
  const asOf = h("span");
  let answers = new Map();
  function follow() {
    setText(asOf, `Who is paged is as of ${minute(feed.now())}.`);
    for (const [stay, place] of answers) {
      const bed = live(stay);
      showWhenChanged(place, bed ? [bed.cover, bed.shadow] : null, () => bed && (coverLine(bed) || h("p.muted", {}, "Who is paged is not known")));
    }
  }
  feed.listen(follow, signal);
  const refresh = () => load(page, async () => {
    const { start, end, beds } = await get("/handover");
    const now = seconds(end);
    answers = new Map(beds.map((stay) => [stay, h("div.answers")]));
    follow();
    const unstored = feed.ward.beds.filter((bed) => bed.admitted && !beds.some((stay) => stay.admission === bed.admission));
    const span = `${dayAndMinute(seconds(start))} to ${dayAndMinute(now)} ${zoneName(now)}`;
    return [
      h("header.page-head", {},
        h("div", {}, h("h1", {}, `Handover · ${session.ward}`), h("p.muted", {}, `${span}. A seizure that raised no alarm and that nobody marked is not here. `, asOf)),
        h("div.buttons", {}, may("nurse") && h("button", { onclick: assignBeds }, "Assign beds…"),
          h("button", { onclick: refresh }, "Refresh"), h("button.primary", { onclick: () => print() }, "Print"))),
      unstored.length > 0 && h("p.problem", {}, `Not yet in the database, and so left out: ${unstored.map((bed) => bed.bed).join(", ")}.`),
      h("section.panel", {}, table({
        Bed: (stay) => patient(stay, live(stay), answers.get(stay)),
        Seizures: (stay) => seizures(stay, now),
        "Heart and breathing": (stay) => lines([...latest(stay.cardiac), ...latest(stay.breathing)]),
        Medication: medication,
        Notes: (stay) => lines(stay.notes.filter((note) => !isMedication(note)).map(noteLine)),
        "Limits and changes": (stay) => [
          h("p", {}, live(stay) ? limitsInWords(live(stay)) : `${stay.preset} limits`),
          h("ol.events", {}, [...stay.changes, ...stay.transfers].map((change) => line(change.time, changeInWords(change), " ", h("span.muted", {}, `(${change.username})`))).toSorted(inOrder)),
        ],
        "Not watched": notWatched,
      }, beds, "Nobody has been on the ward in these hours.")),
    ];
  });
  refresh();
}
