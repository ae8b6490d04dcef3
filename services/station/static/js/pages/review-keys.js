// The keys for reading a stored ECG.

import { h } from "../dom.js";
import { dialog } from "../widgets.js";

/** What each line is for, then each of its keys: `event.key`, how it is shown, the act and its argument. */
const KEYS = [
  ["A screen earlier or later", ["ArrowLeft", "←", "page", -1], ["ArrowRight", "→", "page", 1]],
  ["A row earlier or later", [",", ",", "row", -1], [".", ".", "row", 1]],
  ["Previous or next event", ["p", "P", "event", -1], ["n", "N", "event", 1]],
  ["Next or previous rise that raised no alarm", ["r", "R", "rise", 1], ["b", "B", "rise", -1]],
  ["Go to a time", ["g", "G", "time"]],
  ["More or fewer minutes on the screen", ["-", "−", "view", 1], ["+", "+", "view", -1]],
  ["Less or more gain", ["[", "[", "gain", -1], ["]", "]", "gain", 1]],
  ["Calipers", ["c", "C", "calipers"]],
  ["Pick a seizure’s onset or end (clinicians)", ["o", "O", "pick", "onset"], ["e", "E", "pick", "end"]],
  ["Print a strip (nurses and up)", ["s", "S", "print"]],
  ["Stop measuring or picking", ["Escape", "Esc", "stop"]],
];

export function showKeys() {
  const lines = KEYS.map(([words, ...keys]) => h("div", {}, h("dt", {}, keys.map(([, shown]) => h("kbd", {}, shown))), h("dd", {}, words)));
  dialog("Keys", h("dl.key-list", {}, lines));
}

export function listenForKeys(acts, signal) {
  document.addEventListener("keydown", (event) => {
    const withBrowser = event.metaKey || ((event.ctrlKey || event.altKey) && !event.getModifierState("AltGraph"));
    if (withBrowser || event.target.closest("input, select, textarea, dialog")) return;
    const pressed = event.key === "=" ? "+" : event.key.toLowerCase();
    const [, , act, argument] = KEYS.flatMap(([, ...keys]) => keys).find(([key]) => key.toLowerCase() === pressed) ?? [];
    if (!act && pressed !== "?") return;
    event.preventDefault();
    (acts[act] ?? showKeys)(argument);
  }, { signal });
}
