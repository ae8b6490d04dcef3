// The form in which a charge nurse gives out the beds. Nothing changes until it is saved, and then all does.

import { h, keyedList, setAttribute, setText } from "../dom.js";
import { dialog, toast } from "../widgets.js";
import { byName } from "../words.js";
import { command } from "./commands.js";
import { feed } from "./feed.js";

const CONFLICT = 409;
const DEFAULT = "Default order";

const coversNow = () => new Map(feed.ward.beds.filter((bed) => bed.cover).toSorted((a, b) => byName(a.bed, b.bed)).map((bed) => [bed.bed, bed.cover]));

export function assignBeds() {
  if (!feed.ward.on_duty) return toast("Beds cannot be assigned now: this screen is not current.", { failed: true });
  const onDuty = new Map(Object.entries(feed.ward.on_duty));
  if (!onDuty.size) return toast("Beds cannot be assigned: the ward file names no recipient.", { failed: true });

  let seen = coversNow();
  /** The recipient for each bed that was tapped. Null is the default order, here and in `chosen`. */
  const draft = new Map();
  let chosen;
  const assigned = (bed) => (draft.has(bed) ? draft.get(bed) : seen.get(bed).assigned);
  const changed = (bed) => assigned(bed) !== seen.get(bed).assigned;
  /** The default order's first is known only for a bed that follows it now. */
  const holder = (bed) => assigned(bed) ?? (seen.get(bed).assigned === null ? seen.get(bed).order[0] : null);
  const bedsOf = (name) => [...seen.keys()].filter((bed) => holder(bed) === name);
  /** Only what they had before the form opened and have still, so that two people can swap. */
  const leftTo = (name) => bedsOf(name).filter((bed) => !changed(bed));

  /** A double click counts as one. */
  const button = (attributes, change, ...content) => h("button", {
    type: "button",
    ...attributes,
    onclick(event) {
      if (event.detail > 1) return;
      change();
      draw();
    },
  }, ...content);
  const give = (beds) => beds.forEach((bed) => draft.set(bed, chosen));

  const [people, grid, bulk, prompt] = [h("div.buttons"), h("div.beds"), h("div.buttons"), h("h3")];
  const syncPeople = keyedList(people, (name) => name, (name) => {
    const note = h("small");
    const element = button({ "aria-label": name ?? DEFAULT }, () => (chosen = name), name ?? DEFAULT, name !== null && note);
    const update = () => {
      element.ariaPressed = name === chosen;
      if (name !== null) setText(note, `${bedsOf(name).length}${onDuty.get(name) ? "" : " · off duty"}`);
    };
    return { element, update };
  });
  const syncBeds = keyedList(grid, (bed) => bed, (bed) => {
    const who = h("small");
    const tap = () => (changed(bed) && assigned(bed) === chosen ? draft.delete(bed) : give([bed]));
    const element = button({ "aria-label": `Bed ${bed}` }, tap, h("strong", {}, bed), who);
    const update = () => {
      const words = assigned(bed) ?? (holder(bed) ? `(${holder(bed)})` : "(default)");
      setText(who, words);
      setAttribute(element, "title", words);
      element.disabled = chosen === undefined;
      element.ariaPressed = assigned(bed) === chosen;
      element.toggleAttribute("data-changed", changed(bed));
    };
    return { element, update };
  });

  const syncBulk = keyedList(bulk, (name) => name, (name) => {
    const beds = () => (name === null ? [...seen.keys()] : leftTo(name));
    const element = button({}, () => give(beds()), name === null ? "Every bed" : `All of ${name}’s`);
    return { element, update: () => (element.disabled = chosen === undefined || !beds().length) };
  });

  function draw() {
    syncPeople([...onDuty.keys(), null]);
    syncBeds([...seen.keys()]);
    setText(prompt, chosen === undefined ? "2. Then tap their beds" : `2. Tap the beds for ${chosen ?? "the default order"}`);
    const holders = new Set([...seen.values()].map((cover) => cover.assigned ?? cover.order[0]).filter(Boolean));
    syncBulk([...[...holders].sort(byName), null]);
  }

  async function save() {
    const beds = [...seen.keys()].filter(changed);
    if (!beds.length) throw new Error("Nothing has changed. Choose a person, then tap their beds.");
    try {
      return await command("assign", {
        beds: Object.fromEntries(beds.map((bed) => [bed, assigned(bed)])),
        seen: Object.fromEntries([...seen].map(([bed, cover]) => [bed, cover.assigned])),
      });
    } catch (error) {
      // The refusal says what has changed. The taps are kept, on top of that, for a second Save.
      if (error.status === CONFLICT && feed.ward.on_duty) seen = coversNow();
      draw();
      throw error;
    }
  }

  draw();
  const note = h("p.caption", {}, "They are paged first, and then the bed’s default order. A name in brackets is not assigned: it is first in that order.");
  dialog("Assign beds", h("div.stack.assigning", {}, h("h3", {}, "1. Choose a person"), people, prompt, bulk, grid, note), "Save", save);
}
