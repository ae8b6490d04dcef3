// A strip of ECG to print: dark on white, at 25 mm/s on a millimetre grid.

import { admissionPath, get } from "../api.js";
import { h } from "../dom.js";
import { steps } from "../plots/chart.js";
import { GAINS, PRINTED_ROW_S, paperRow } from "../plots/paper.js";
import { session } from "../session.js";
import { dayAndClock, iso, zoneName } from "../time.js";
import { choice, load } from "../widgets.js";
import { identity, link, originTag } from "../words.js";
import { eventsOf, fetchStay } from "./stay.js";

const ROWS = [1, 2, 3, 4, 5, 6];

export function stripPage(main, values) {
  const { id } = values;
  const oneOf = (options, name, usual) => (options.includes(Number(values[name])) ? Number(values[name]) : usual);
  const chosen = { id, at: Math.round(values.at), gain: oneOf(GAINS, "gain", 10), rows: oneOf(ROWS, "rows", 4) };
  const { at, gain, rows } = chosen;
  const onchange = ({ target }) => location.replace(link("strip", { ...chosen, [target.name]: target.value }));
  load(main.appendChild(h("div.page")), async () => {
    if (!(at > 0 && at < 7e9)) throw new Error("The address names no time for the strip.");
    const span = { start: iso(at), end: iso(at + rows * PRINTED_ROW_S) };
    const [stay, ecg] = await Promise.all([fetchStay(id), get(`${admissionPath(id)}/strip`, span)]);
    const { admission } = stay;
    const markers = eventsOf(stay).filter((event) => !event.unmarked);
    return [
      h("header.page-head.screen-only", {},
        h("div", {}, h("h1", {}, "Print a strip"), h("p.muted", {}, "Print at 100%, not fitted to the page. A large square then measures 5 mm.")),
        h("div.tools", { onchange },
          choice("Length", "rows", ROWS.map((count) => [count, `${count * PRINTED_ROW_S} s`]), rows),
          choice("Gain", "gain", GAINS.map((mm) => [mm, `${mm} mm/mV`]), gain),
          h("button", { onclick: () => history.back() }, "Back"),
          h("button.primary", { onclick: () => window.print() }, "Print"))),
      h("div.scrolls", {}, h("article.sheet", {},
        h("h2.cluster", {}, h("bdi", {}, identity(admission) || `Admission ${id}`), originTag(admission.origin)),
        h("p", {}, `${session.ward} · Bed ${admission.beds.join(" → ")} · ECG from ${dayAndClock(at)} ${zoneName(at)}`),
        steps(at, PRINTED_ROW_S, rows).map((from) => paperRow(ecg, from, PRINTED_ROW_S, gain, markers)),
        h("p", {}, `25 mm/s · ${gain} mm/mV · pulse 1 mV · not filtered · dots mark the beats found (E ectopic, P paced, I irregular)`),
        h("p", {}, `Printed by ${session.username}. emuwatch is research software, not a certified medical device.`))),
    ];
  });
}
