// A bed's saturation and breathing rate: the numbers on its tile, and the traces on its page.

import { request, withQuery } from "../api.js";
import { h, icon, keyedList, setAttribute, setText, showWhenChanged } from "../dom.js";
import { chart, steps } from "../plots/chart.js";
import { BREATHS_TALL } from "../plots/lanes.js";
import { session } from "../session.js";
import { panel } from "../widgets.js";
import { TROUBLES, sensorName, troubleWords } from "../words.js";

const REFRESH_MS = 900;
const CURRENT_MS = 3000;
/** The number that takes an alarm's colour. */
const CHANNEL_OF = { apnoea: "belt", desaturation: "spo2" };

const channelsOf = (bed) => Object.keys(bed.readings).filter((name) => name in session.channels);

export const isRead = (bed) => Object.values(bed.readings).some((reading) => reading.sensor);

function readout(name) {
  const { reading: title, unit } = session.channels[name];
  const value = h("strong");
  const element = h("div.readout", { "data-channel": name, title }, h("span.what", {}, title), value, h("span", {}, unit));
  function update(_, bed, alarms) {
    const reading = bed.readings[name];
    const trouble = TROUBLES[reading.sensor];
    setText(value, reading.value ?? trouble ?? "–");
    element.toggleAttribute("data-missing", reading.value == null);
    element.toggleAttribute("data-trouble", Boolean(trouble));
    setAttribute(element, "data-alarm", alarms.find((alarm) => CHANNEL_OF[alarm.kind] === name && !alarm.ended)?.priority ?? "none");
  }
  return { element, update };
}

export function readouts() {
  const element = h("div.readouts");
  const sync = keyedList(element, (name) => name, readout);
  return {
    element,
    update(bed, alarms) {
      sync(channelsOf(bed).reverse(), bed, alarms);
      element.toggleAttribute("data-current", isRead(bed));
    },
  };
}

function inWords({ sensor, value }, name) {
  if (value != null) return `${value} ${session.channels[name].unit}`;
  return troubleWords(name, sensor) || (sensor ? "Not known" : "Not current");
}

function unwatched(bed) {
  const lacking = Object.keys(session.channels).filter((name) => !(name in bed.readings));
  const cause = `${lacking.map((name) => session.channels[name].sensor).join(" or ")} is in use for this patient.`;
  if (!channelsOf(bed).length) return [icon("warning"), `Breathing is not watched: no ${cause}`];
  return lacking.length > 0 && `No ${cause}`;
}

export function breathingPanel(signal) {
  const [note, plots] = [h("p.cluster.unwatched"), h("div.channel-charts")];
  const element = panel("Breathing", null, note, plots);
  let [detail, fetchedMs, askedMs, admission] = [null, -Infinity, -Infinity, null];
  const sync = keyedList(plots, (each) => `${each.part} ${each.name}`, ({ name, part }) => {
    const { reading, unit } = session.channels[name];
    const shape = part === "waves" ? { title: `${sensorName(name)}, last minute`, kind: "wave" } : { title: `${reading}, last 10 minutes`, kind: "reading", unit };
    const plot = chart({ ...shape, leastSpan: () => name === "belt" && detail?.breath_depth * BREATHS_TALL, height: 130, signal });
    let drawn;
    function update(_, bed, current) {
      const now = inWords(bed.readings[name], name);
      const text = part === "readings" ? now : current ? "" : "Not current";
      if (drawn?.current === current && drawn.text === text) return;
      drawn = { current, text };
      const [start, step, values] = current?.[part][name] ?? [0, 1, []];
      const none = values.map(() => null);
      plot.draw([steps(start, step, values.length), values, none, none], text);
    }
    return { element: plot.element, update, close: plot.close };
  });

  function update(bed) {
    const [names, nowMs] = [channelsOf(bed), performance.now()];
    // An answer that is still on its way may be about the last patient.
    if (bed.admission !== admission) [admission, detail, fetchedMs] = [bed.admission, null, nowMs];
    element.hidden = bed.admission === null || bed.state === "awaited";
    showWhenChanged(note, names, () => unwatched(bed));
    if (names.length && nowMs - askedMs > REFRESH_MS) {
      askedMs = nowMs;
      request("GET", withQuery("/screen/channels", { name: bed.bed }), undefined, CURRENT_MS).then(
        ({ data }) => nowMs >= fetchedMs && ([detail, fetchedMs] = [data, nowMs]),
        () => {}, // what was fetched before goes stale by itself
      );
    }
    const waves = names.filter((name) => session.channels[name].wave).map((name) => ({ name, part: "waves" }));
    const readings = names.toReversed().map((name) => ({ name, part: "readings" }));
    sync([...waves, ...readings], bed, bed.state !== "lost" && nowMs - fetchedMs < CURRENT_MS ? detail : null);
  }
  return { element, update };
}
