// One bed in depth: its trace, each detector against its limit, the Lorenz plot and the features.

import { request, withQuery } from "../api.js";
import { h, icon, keyedList, show, showWhenChanged } from "../dom.js";
import * as admitting from "../live/admitting.js";
import { assignBeds } from "../live/assigning.js";
import * as commands from "../live/commands.js";
import { coverInWords } from "../live/cover.js";
import { feed } from "../live/feed.js";
import { fitPanel } from "../live/fit.js";
import { limitsInWords } from "../live/limits.js";
import { markButtons, markFacts } from "../live/marks.js";
import { breathingPanel } from "../live/readings.js";
import { recentEvents } from "../live/recent.js";
import { tile } from "../live/tile.js";
import { chart, steps } from "../plots/chart.js";
import { lorenz } from "../plots/lorenz.js";
import { may, session } from "../session.js";
import { panel } from "../widgets.js";
import { identity, link, number, statisticName } from "../words.js";

const REFRESH_MS = 1500;
const CURRENT_MS = 4000;
const WITH_BEATS = ["watched", "unusable", "no_scores", "no_alarms", "standby"];

/** The last half minute that has reached the database. */
const printStrip = (bed) => (location.hash = link("strip", { id: bed.admission, at: Math.floor(feed.now() - 35) }));

function heading(bed) {
  const button = (text, open) => h("button", { onclick: () => open(bed) }, text);
  const occupied = bed.admission !== null;
  const about = [identity(bed), occupied && limitsInWords(bed), bed.pause_reason && `paused: ${bed.pause_reason}`];
  return [
    h("div", {}, h("h1", {}, `Bed ${bed.bed}`), h("p.muted", {}, about.filter(Boolean).join(" · "))),
    h("div.buttons", {},
      may("nurse") && occupied && (bed.paused_left_s == null ? button("Pause…", commands.pause) : commands.endButton(bed, "pause")),
      may("nurse") && Object.keys(bed.readings).length > 0 && button("Remove sensor…", commands.removeSensor),
      may("nurse") && bed.admitted && [
        bed.standby_left_s == null ? button("Standby…", commands.standby) : commands.endButton(bed, "standby"),
        button("Limits…", admitting.setLimits),
        button(`Sensitivity: ${bed.sensitivity}…`, admitting.setSensitivity),
        button("Patient…", admitting.identify),
        button("Transfer…", admitting.transfer),
        button("Discharge…", admitting.discharge),
      ],
      may("nurse") && (!bed.admitted || bed.moving_from === bed.bed) && button("Admit…", admitting.admit),
      occupied && may("nurse") && button("Print strip", printStrip),
      occupied && h("a.button", { href: link("admission", { id: bed.admission }) }, "Review stay")),
  ];
}

function whoIsPaged(bed) {
  return [
    h("p", {}, coverInWords(bed)),
    may("nurse") && h("div.buttons", {}, h("button", { onclick: assignBeds }, "Assign beds…"), h("button", { onclick: () => commands.drill(bed) }, "Drill…")),
  ];
}

function featureList(features) {
  const rows = features.map(([, words, value]) => {
    const [, text, unit] = words.match(/^(.*?)(?: \(([^()]*)\))?$/);
    return h("div", {}, h("dt", {}, text), h("dd", {}, number(value), h("small", {}, unit)));
  });
  return rows.length ? h("dl.features", {}, rows) : h("p.nothing", {}, "No current features.");
}

export function bedPage(main, { name }, signal) {
  let [bed, detail, fetchedMs, askedMs, drawn] = [null, null, 0, -Infinity, undefined];
  const [head, scores, cloud, features] = [h("header.page-head"), h("div.charts"), h("div"), h("div")];
  const [marks, paging] = [h("div.buttons.marks"), h("section.panel.paging", { "aria-label": "Who is paged" })];
  const noScores = h("p.nothing", {}, "No current scores.");
  const live = tile({ bed: name });
  const [breathing, recent, fit] = [breathingPanel(signal), recentEvents(signal), fitPanel()];
  const rate = chart({ title: "Last 10 minutes", kind: "rate", height: 250, signal });
  const relearn = may("clinician") && h("button", { onclick: () => commands.recalibrate(bed) }, "Recalibrate…");
  const missing = h("p.failure", { hidden: true }, icon("warning"), `No bed is called ${name}.`);
  const page = h("div.page.bed-page", {}, head, h("div.solo", {}, live.element), marks, breathing.element, paging, recent.element,
    h("div.split", {}, panel("Heart rate", null, rate.element), panel("Lorenz plot", null, cloud)),
    panel("Detectors", [h("span.key", {}, h("i.score"), "score", h("i.limit"), "limit"), relearn], scores, noScores),
    fit.element,
    panel("Features", null, features));
  main.append(missing, page);

  const syncScores = keyedList(scores, (score) => `${score.detector} ${score.statistic}`, (score) => {
    const words = `${score.detector} · ${statisticName(score.statistic)}`;
    let held;
    const set = () => commands.override(bed, score, held);
    const tools = may("clinician") && h("button.quiet", { onclick: set, "aria-label": `Set limit of ${words}` }, "Set limit");
    const plot = chart({ title: words, kind: "score", height: 130, tools, signal });
    const [note, worth] = [h("p.caption"), session.advisory_worth[score.detector]];
    plot.element.append(note);
    const update = ({ high, limit, now }, times) => {
      held = limit.findLast((value) => value !== null);
      const over = now != null && now > held;
      plot.draw([times, high, limit], `${over ? "▲ " : ""}${number(now)} / ${held == null ? "no limit yet" : number(held)}`);
      plot.element.toggleAttribute("data-over", over);
      const { progress, overridden } = detail.calibrations[score.detector] ?? {};
      const learnt = progress < 1 ? `calibrating ${Math.floor(progress * 100)}%` : progress && "calibrated";
      show(note, [score.detector === session.paging_detector ? "Pages" : "Advisory", learnt, overridden && "a limit is set by hand"].filter(Boolean).join(" · "),
        worth && h("span.worth", {}, worth));
    };
    return { element: plot.element, update, close: plot.close };
  });

  function draw(current, scored) {
    const times = current ? steps(current.start, current.step_s, current.heart_rate.length) : [];
    const none = times.map(() => null);
    const order = (score) => session.detectors.indexOf(score.detector);
    rate.draw([times, current?.heart_rate ?? [], none, none], current ? "" : "Not current");
    syncScores(scored ? current.scores.toSorted((a, b) => order(a) - order(b)) : [], times);
    noScores.hidden = syncScores.views.size > 0;
    show(cloud, lorenz(current?.lorenz ?? []));
    show(features, featureList(current?.features ?? []));
  }

  feed.listen((ward) => {
    bed = ward.beds.find((each) => each.bed === name);
    [page.hidden, missing.hidden] = [!bed, Boolean(bed || !ward.at)];
    if (!bed) return;
    live.update(bed, ward);
    breathing.update(bed);
    recent.update(bed);
    fit.update(bed);
    const running = [bed.paused_left_s == null, bed.pause_reason, bed.standby_left_s == null];
    showWhenChanged(marks, [markFacts(bed), session.role], () => may("nurse") && bed.admission !== null && markButtons(bed));
    showWhenChanged(paging, [bed.cover, bed.shadow, session.role], () => whoIsPaged(bed));
    showWhenChanged(head, [identity(bed), bed.admission, bed.admitted, limitsInWords(bed), bed.own_settings, bed.moving_from, bed.default_preset, Object.keys(bed.readings), running, session.role], () => heading(bed));
    const nowMs = performance.now();
    if (nowMs - askedMs > REFRESH_MS) {
      askedMs = nowMs;
      request("GET", withQuery("/screen/bed", { name }), undefined, CURRENT_MS).then(
        ({ data }) => nowMs > fetchedMs && ([detail, fetchedMs] = [data, nowMs]),
        () => {}, // what was fetched before goes stale by itself
      );
    }
    const current = WITH_BEATS.includes(bed.state) && nowMs - fetchedMs < CURRENT_MS ? detail : null;
    const scored = current !== null && bed.state !== "no_scores";
    if (drawn?.current !== current || drawn.scored !== scored) draw(current, scored);
    drawn = { current, scored };
  }, signal);
  signal.addEventListener("abort", live.close);
}
