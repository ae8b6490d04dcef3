// Who answers for a bed, in words; and that nobody does, in shadow mode or because all have declined.

import { h, icon } from "../dom.js";
import { byName, either, insists } from "../words.js";

const MOST_NAMED = 12;
const NOBODY = "Nobody can be paged";

/** Why the bed is not with whoever it should be, in long words and in short. */
function fallback({ fallback: why, passed_over: name }) {
  return {
    off_duty: [`${name} is off duty`, `${name} off duty`],
    gone: [`${name} is no longer a recipient`, `${name} gone`],
    nobody_on_duty: ["nobody is on duty", "none on duty"],
  }[why];
}

function firstInWords(cover, shadow) {
  const [first, why] = [cover.order[0], fallback(cover)];
  if (!first) return [NOBODY, NOBODY];
  const pages = `${shadow ? "Would page" : "Pages"} ${first}`;
  return why ? [`${pages} (${why[0]})`, `${first} (${why[1]})`] : [pages, pages];
}

/** One line, for a tile or the handover. It names nobody unless that is current. */
export function coverLine({ cover, shadow }) {
  const words = cover && firstInWords(cover, shadow);
  const amiss = Boolean(cover && (cover.fallback || !cover.order.length));
  return (cover || shadow) && h("p.line", { "data-amiss": amiss, title: words?.[0] },
    shadow && h("span.tag.shadow", {}, "Shadow"), amiss && icon("warning"), words && either(...words));
}

/** The whole order, for the bed's page. */
export function coverInWords({ cover, shadow }) {
  const mode = shadow ? "Shadow mode: no nurse is paged. " : "";
  if (!cover) return `${mode}Who answers for this bed is not known now.`;
  if (!cover.order.length) return `${mode}${NOBODY}: the ward file has no routes.`;
  const [first, ...rest] = cover.order;
  const why = fallback(cover);
  const order = [`${first}${cover.assigned === first ? " (assigned)" : ""}`, ...rest].join(", then ");
  return `${mode}An asystole ${shadow ? "would page" : "pages"} ${order}${why ? `, because ${why[0]}` : ""}.`;
}

export const unattendedLine = () => h("p.unattended", {}, icon("warning"), "Nobody is coming");

/** What every screen and sheet says while any bed is in shadow. */
export function shadowInWords(ward) {
  const names = ward.beds.filter((bed) => bed.shadow).map((bed) => bed.bed).sort(byName);
  if (ward.shadow) {
    const but = ward.alarms.some(insists) ? ", but for an alarm that was paging already" : "";
    return { title: "SHADOW MODE", text: `No nurse is paged, and nothing sounds${but}. Do not rely on this screen.`, printed: "SHADOW MODE: no nurse is paged" };
  }
  if (!names.length) return null;
  const where = names.length > MOST_NAMED ? `${names.length} beds` : names.join(", ");
  return { title: `SHADOW MODE at ${where}`, text: "No nurse is paged, and nothing sounds, for a bed marked Shadow.", printed: `SHADOW MODE at ${where}: no nurse is paged there` };
}
