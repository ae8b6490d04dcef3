// Building the page. Text only ever becomes a text node, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(3).filter((child) => child || child === 0);

/** `h("a.button.quiet", {href}, "text")`. A child that is null, false or empty is left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  return fill(element, attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function show(parent, ...children) {
  parent.replaceChildren(...present(children));
}

export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function setAttribute(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

export const labelOf = (control) => control.ariaLabel ?? control.textContent;

/** Rebuild only when `facts` change. The focus never passes to a control that does something else. */
export function showWhenChanged(parent, facts, build) {
  const key = JSON.stringify(facts);
  if (parent.shownFor === key) return;
  const focused = parent.contains(document.activeElement) && labelOf(document.activeElement);
  parent.shownFor = key;
  show(parent, build());
  if (focused === false) return;
  const same = [...parent.querySelectorAll("button:enabled, a")].find((control) => labelOf(control) === focused);
  if (!same) parent.tabIndex = -1;
  (same ?? parent).focus({ preventScroll: true });
}

/** Keep one `{element, update}` for each item, in the items' order. */
export function keyedList(parent, keyOf, create) {
  const views = new Map();
  const sync = (items, ...context) => {
    const keys = new Set(items.map(keyOf));
    for (const [key, view] of views) {
      if (!keys.has(key)) {
        view.element.remove();
        view.close?.();
        views.delete(key);
      }
    }
    items.forEach((item, index) => {
      if (!views.has(keyOf(item))) views.set(keyOf(item), create(item));
      const view = views.get(keyOf(item));
      view.update(item, ...context);
      const there = parent.children[index] ?? null;
      if (there !== view.element) parent.insertBefore(view.element, there);
    });
  };
  return Object.assign(sync, { views });
}

const ICONS = {
  check: "M4 12.5l5 5L20 6.5",
  cross: "M6 6l12 12M18 6L6 18",
  pause: "M8 5v14M16 5v14",
  warning: "M12 3.5L22 20.5H2zM12 10v4.5M12 17.5v.1",
  sound: "M4 9.5v5h4l5 4v-13l-5 4zM16.5 9a4 4 0 010 6M19 6.5a8 8 0 010 11",
  muted: "M4 9.5v5h4l5 4v-13l-5 4zM17 9.5l5 5M22 9.5l-5 5",
  eye: "M2 12s3.5-6.5 10-6.5S22 12 22 12s-3.5 6.5-10 6.5S2 12 2 12zM12 9.5a2.5 2.5 0 100 5 2.5 2.5 0 000-5",
  good: "M5 19v-4M12 19v-9M19 19V5",
  noisy: "M5 19v-4M12 19v-9M19 19v-.1",
  unusable: "M5 19v-4M12 19v-.1M19 19v-.1",
  wave: "M2 12l3-4 3 9 3-12 3 13 3-9 2 5 3-2",
  plus: "M12 5v14M5 12h14",
  clock: "M12 3a9 9 0 100 18 9 9 0 000-18M12 7.5V12l3 2",
  sliders: "M3 8h18M3 16h18M9 4.5v7M16 12.5v7",
  down: "M5 9l7 7 7-7",
  menu: "M4 7h16M4 12h16M4 17h16",
  left: "M15 5l-7 7 7 7",
  right: "M9 5l7 7-7 7",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
};

export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: ICONS[name] }));
}
