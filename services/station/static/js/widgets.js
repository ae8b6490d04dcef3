// Messages, buttons, forms and tables that every page shares.

import { h, icon, labelOf, show } from "./dom.js";

const [LEAST_SHOWN_MS, MS_A_LETTER] = [5000, 50];

/** The frame gives these room of their own, so that they cover nothing. */
export const toasts = h("div", { id: "toasts" });

/**
 * A failure stays until it is dismissed: a click that did nothing must not go unnoticed.
 * Anything else stays for as long as it takes to read, or until the next reply.
 */
export function toast(text, { failed = false } = {}) {
  const dismiss = h("button.quiet", { "aria-label": "Dismiss", onclick: () => element.remove() }, icon("cross"));
  const attributes = { role: failed ? "alert" : "status", "data-failed": failed };
  const element = h("div.toast", attributes, icon(failed ? "warning" : "check"), h("p", {}, text), dismiss);
  for (const other of [...toasts.children]) if (other.textContent === text || !(failed || other.hasAttribute("data-failed"))) other.remove();
  toasts.append(element);
  while (toasts.children.length > 4) toasts.firstChild.remove();
  toasts.scrollTop = element.offsetTop;
  if (!failed) setTimeout(() => element.remove(), Math.max(LEAST_SHOWN_MS, MS_A_LETTER * text.length));
}

export function report(answer) {
  if (answer?.detail) toast(answer.detail);
  if (answer?.warning) toast(answer.warning, { failed: true });
}

const [SECOND_PRESS_MS, SAME_SPOT_PX] = [2000, 10];
/** For a table's button that a form covered. No alarm is answered from a table, so it can wait. */
const UNCOVERED_MS = 10_000;
let pressed = null;

/** A second press on one spot was meant for the same button, and not for what has taken its place. */
document.addEventListener("click", (event) => {
  const control = event.target.closest("button, a");
  if (!event.detail) return; // a key, which has no spot
  const press = control && { control, label: labelOf(control), x: event.clientX, y: event.clientY, at: event.timeStamp };
  const withinMs = pressed?.control.closest("dialog") && control?.closest("table") ? UNCOVERED_MS : SECOND_PRESS_MS;
  const again = press && pressed && press.at - pressed.at < withinMs && Math.hypot(press.x - pressed.x, press.y - pressed.y) < SAME_SPOT_PX;
  if (again && control !== pressed.control && press.label !== pressed.label) {
    event.preventDefault();
    event.stopPropagation();
  } else {
    pressed = press;
  }
}, { capture: true });

/** A button that is busy while its work runs, and then says how that went. */
export function action(selector, attributes, work, ...content) {
  const button = h(selector, { type: "button", ...attributes }, ...content);
  button.addEventListener("click", async () => {
    if (button.hasAttribute("aria-busy")) return;
    button.setAttribute("aria-busy", "true");
    try {
      report(await work());
    } catch (error) {
      const subject = attributes["aria-label"];
      toast(subject ? `${subject}. ${error.message}` : error.message, { failed: true });
    } finally {
      button.removeAttribute("aria-busy");
    }
  });
  return button;
}

export function field(label, name, attributes = {}, hint = "") {
  const input = h("input", { name, autocomplete: "off", ...attributes });
  return h("label.field", {}, h("span", {}, label), input, hint && h("small", {}, hint));
}

/** `options` are `[value, text]` pairs. */
export function choice(label, name, options, chosen) {
  const items = options.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return h("label.field", {}, h("span", {}, label), h("select", { name, "aria-label": label }, items));
}

export const same = (values) => values.map((value) => [value, value]);

export function tick(label, name) {
  return h("label.tick", {}, h("input", { type: "checkbox", name }), label);
}

/** A form that shows why its work was refused, and keeps what was typed. */
export function form(selector, work, ...content) {
  const problem = h("p.problem", { role: "alert" });
  const element = h(selector, {}, content.slice(0, -1), problem, content.at(-1));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = event.submitter ?? element;
    if (element.querySelector("[aria-busy]")) return;
    button.setAttribute("aria-busy", "true");
    show(problem);
    try {
      await work(Object.fromEntries(new FormData(element, event.submitter)));
    } catch (error) {
      if (element.isConnected) show(problem, icon("warning"), error.message);
      else toast(error.message, { failed: true });
    } finally {
      button.removeAttribute("aria-busy");
    }
  });
  return element;
}

/** Whether to go on: only once these very doubts have been shown in `place`, and ticked. */
function settled(place, doubts) {
  const key = doubts.join("\n");
  if (place.shownFor !== key) {
    place.shownFor = key;
    show(place, key && [doubts.map((doubt) => h("p", {}, icon("warning"), doubt)), tick("I have checked, and I mean this", "")]);
  }
  const box = place.querySelector("input");
  if (!box || box.checked) return true;
  box.focus();
  place.closest("dialog").scrollTop = place.closest("dialog").scrollHeight;
  return false;
}

/**
 * Not modal: while it is open, an alarm can still be seen and acknowledged.
 * `doubts(values)` gives the reasons, if any, to ask again before the work is done.
 */
export function dialog(title, content, verb, work, { danger = false, doubts = () => [] } = {}) {
  closeDialog();
  const opener = document.activeElement;
  const close = () => {
    element.remove();
    opener?.focus();
  };
  const buttons = h(
    "div.buttons",
    {},
    h("button", { type: "button", onclick: close }, work ? "Cancel" : "Close"),
    work && h(danger ? "button.danger" : "button.primary", {}, verb),
  );
  const doubted = h("div.doubts", { role: "alert" });
  const submit = async (values) => {
    if (!settled(doubted, doubts(values).filter(Boolean))) return;
    report(await work(values));
    close();
  };
  const element = h(
    "dialog",
    { "aria-label": title, onkeydown: (event) => event.key === "Escape" && close() },
    form("form.stack", submit, h("h2", {}, title), content, doubted, buttons),
  );
  document.body.append(element);
  element.show();
}

export function closeDialog() {
  document.querySelector("dialog")?.remove();
}

/** `columns` maps each heading to a function of a row. On a phone each row becomes a card. */
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return h("p.nothing", {}, whenEmpty);
  const entries = Object.entries(columns);
  const cells = (row) => entries.map(([heading, cell]) => h("td", { "data-heading": heading }, h("div", {}, cell(row))));
  const head = h("tr", {}, entries.map(([heading]) => h("th", { scope: "col" }, heading)));
  const body = rows.map((row) => h("tr", {}, cells(row)));
  return h("div.scrolls", {}, h("table.rows", {}, h("thead", {}, head), h("tbody", {}, body)));
}

export function facts(pairs) {
  const given = Object.entries(pairs).filter(([, value]) => value || value === 0);
  return h("dl.facts", {}, given.map(([term, value]) => h("div", {}, h("dt", {}, term), h("dd", {}, value))));
}

export function panel(title, tools, ...content) {
  return h("section.panel", {}, h("header", {}, h("h2", {}, title), h("div.tools", {}, tools)), content);
}

/** Fill `target` with what `build` returns, or with why that failed and a way to try again. */
export async function load(target, build) {
  const attempt = (target.attempt = Symbol());
  target.setAttribute("aria-busy", "true");
  let content;
  try {
    content = await build();
  } catch (error) {
    const again = h("button", { onclick: () => load(target, build) }, "Try again");
    content = h("div.failure", { role: "alert" }, icon("warning"), h("p", {}, error.message), again);
  }
  if (target.attempt !== attempt) return;
  target.removeAttribute("aria-busy");
  show(target, content);
}

const PAGE_ROWS = 50;

/** A long list, a page at a time. */
export function paged(target, fetchRows, draw, offset = 0) {
  return load(target, async () => {
    const rows = await fetchRows({ limit: PAGE_ROWS + 1, offset });
    const turn = (text, to) => h("button", { onclick: () => paged(target, fetchRows, draw, to) }, text);
    const turns = [offset > 0 && turn("Newer", offset - PAGE_ROWS), rows.length > PAGE_ROWS && turn("Older", offset + PAGE_ROWS)];
    return [draw(rows.slice(0, PAGE_ROWS)), turns.some(Boolean) && h("div.buttons.turns", {}, turns)];
  });
}
