// Measuring between two points of the rows that `paperRow` makes: by a drag, or by two clicks.

import { svg } from "../dom.js";

const LEAST_DRAG_S = 0.03;

export function calipers(paper, say) {
  let [first, second, following] = [null, null, false];
  const pointAt = (event) => {
    const row = document.elementFromPoint(event.clientX, event.clientY)?.closest(".paper");
    return row && { at: row.timeAt(event), mv: row.millivoltsAt(event), row: row.from };
  };

  function reading() {
    const spanS = Math.abs(second.at - first.at);
    const parts = [spanS < 3 ? `${Math.round(spanS * 1000)} ms` : `${spanS.toFixed(2)} s`];
    if (spanS >= 0.15 && spanS <= 6) parts.push(`${Math.round(60 / spanS)} bpm`);
    if (first.row === second.row) parts.push(`${Math.abs(second.mv - first.mv).toFixed(2)} mV`);
    return parts.join(" · ");
  }

  function redraw() {
    for (const old of paper.querySelectorAll(".calipers")) old.remove();
    if (!first) return;
    const [from, to] = [first.at, second.at].sort((a, b) => a - b);
    for (const row of paper.querySelectorAll(".paper")) {
      if (to < row.from || from > row.until) continue;
      const { height, width } = row.viewBox.baseVal;
      const [left, right] = [Math.max(from, row.from), Math.min(to, row.until)].map(row.across);
      const legs = [from, to].filter((at) => at >= row.from && at <= row.until).map((at) => `M${row.across(at)} 0v${height}`);
      const late = left > width - 48;
      row.append(svg("g", { class: "calipers" },
        svg("path", { d: `${legs.join("")}M${left} ${height - 5}H${right}` }),
        to <= row.until && svg("text", { x: late ? width - 1 : left + 1, y: height - 6, "text-anchor": late ? "end" : "start" }, reading())));
    }
    say(`Calipers: ${reading()}`);
  }

  const follow = (event) => {
    if (!following) return;
    second = pointAt(event) ?? second;
    redraw();
  };
  paper.addEventListener("pointerdown", (event) => {
    if (!tool.on || !pointAt(event)) return;
    if (!following) [first, following] = [pointAt(event), true];
    follow(event);
  });
  paper.addEventListener("pointermove", follow);
  paper.addEventListener("pointerup", () => {
    if (following && Math.abs(second.at - first.at) > LEAST_DRAG_S) following = false;
  });

  const tool = {
    on: false,
    redraw,
    use(on) {
      if (on === tool.on) return;
      [tool.on, first, following] = [on, null, false];
      paper.classList.toggle("measuring", on);
      redraw();
      say(on ? "Calipers: drag, or click two points." : "");
    },
  };
  return tool;
}
