// The bar at the top: where you are, whether the screen is live, the ward's time, and the menu.

import { request } from "./api.js";
import { h, icon, setAttribute, setText, showWhenChanged } from "./dom.js";
import { assignBeds } from "./live/assigning.js";
import { testPage } from "./live/commands.js";
import { feed } from "./live/feed.js";
import { causesIn, sound } from "./live/sound.js";
import { credentialFields, signIn } from "./pages/sign-in.js";
import { may, privacy, session } from "./session.js";
import { clock, zoneName } from "./time.js";
import { dialog, field } from "./widgets.js";
import { alarmName, either, insists, kindName, link } from "./words.js";

function changePassword() {
  const fresh = { type: "password", required: true, minlength: 12, autocomplete: "new-password" };
  const content = [
    field("Current password", "current", { type: "password", required: true, autocomplete: "current-password" }),
    field("New password", "fresh", fresh, "12 characters or more. Your other screens are signed out."),
    field("New password again", "again", fresh),
  ];
  dialog("Change your password", content, "Change", async ({ current, fresh: chosen, again }) => {
    if (chosen !== again) throw new Error("The two new passwords differ.");
    await feed.whileChangingSession(() => request("POST", "/screen/password", { current, new: chosen }));
    return { detail: "Your password is changed." };
  });
}

function switchUser(adopt) {
  const content = [h("p.muted", {}, `The ward stays on screen and keeps sounding. ${session.username} is signed out once the password is right.`), credentialFields()];
  dialog("Switch user", content, "Switch", async ({ username, password }) => {
    await feed.whileChangingSession(() => signIn(username, password));
    await adopt();
    return { detail: `Signed in as ${session.username}.` };
  });
}

function askToSignOut(signOut) {
  const content = h("p.muted", {}, "This screen will stop showing the ward and sounding its alarms. To hand it to a colleague, use Switch user.");
  const doubts = () => feed.ward.alarms.filter(insists).map((alarm) => `${kindName(alarm.kind)}${alarm.bed ? ` at bed ${alarm.bed}` : ""} is waiting.`);
  dialog("Sign out", content, "Sign out", signOut, { danger: true, doubts });
}

function menu({ signOut, adopt, redraw }) {
  const item = (text, onclick) => h("button.quiet", { onclick }, text);
  const names = item(privacy.on ? "Show names" : "Hide names", () => {
    privacy.on = !privacy.on;
    setText(names, privacy.on ? "Show names" : "Hide names");
    redraw();
  });
  const list = h("div.menu", { id: "menu", popover: "auto", onclick: () => list.hidePopover() },
    h("p.muted", {}, `${session.username} · ${session.role}`),
    session.via === "password" && item("Switch user…", () => switchUser(adopt)),
    may("nurse") && item("Assign beds…", assignBeds),
    names,
    item("Test the sound", sound.test),
    may("nurse") && item("Send a test page…", testPage),
    may("admin") && h("a.button.quiet.narrow", { href: link("access") }, "Access"),
    h("a.button.quiet", { href: link("api") }, "HTTP API"),
    session.via === "password" && [item("Change password…", changePassword), item("Sign out…", () => askToSignOut(signOut))]);
  return [h("button.user", { popovertarget: "menu", "aria-label": `Menu for ${session.username}` }, h("span.long", {}, session.username), icon("menu")), list];
}

function title(ward) {
  const waiting = [...ward.alarms, ...ward.drills].find(insists);
  const news = ward.stale ? "NOT CURRENT" : waiting && `${alarmName(waiting).toUpperCase()} ${waiting.bed ?? ""}`;
  return [news, ward.shadow && "SHADOW", session.ward, "emuwatch"].filter(Boolean).join(" · ");
}

/** The state of the whole ward, in long words and in short. Only a bed that can page is watched. */
function coverage(ward) {
  if (ward.stale || !ward.at) return ["lost", "Not live", "Not live"];
  const beds = ward.beds.filter((bed) => bed.state !== "empty" && bed.state !== "awaited");
  const unwatched = beds.filter((bed) => bed.state !== "watched").length;
  if (ward.shadow) return ["shadow", `Shadow mode${unwatched ? ` · ${unwatched} of ${beds.length} not judged` : ""}`, "Shadow"];
  const shadow = beds.filter((bed) => bed.state === "watched" && bed.shadow).length;
  const paused = beds.filter((bed) => bed.state === "watched" && !bed.shadow && bed.paused_left_s != null).length;
  const short = Object.entries({ "not watched": unwatched, "in shadow": shadow, paused }).filter(([, count]) => count);
  if (!short.length) return ["live", `Live · ${beds.length} watched`, `${beds.length} watched`];
  const parts = short.map(([words, count], index) => `${count}${index ? "" : ` of ${beds.length}`} ${words}`);
  return [unwatched || paused ? "partial" : "shadow", parts.join(" · "), `${beds.length - unwatched - shadow - paused}/${beds.length} watched`];
}

export function header(actions, signal) {
  const [tabs, user] = [h("nav.tabs", { "aria-label": "Sections" }), h("div")];
  const [status, time, zone] = [h("span.status"), h("time.clock"), h("span.zone")];
  const tab = (text, page) => h("a", { href: link(page), "data-section": page, "aria-current": page === actions.section() && "page" }, text);
  feed.listen((ward) => {
    const tone = sound.keep(causesIn(ward));
    setAttribute(document.body, "data-sounding", tone ?? "");
    const [state, ...words] = coverage(ward);
    setAttribute(status, "data-state", state);
    showWhenChanged(status, words, () => [icon(state === "live" ? "check" : "warning"), either(...words)]);
    showWhenChanged(tabs, session.role, () =>
      [tab("Ward", ""), tab("Handover", "handover"), tab("Review", "review"), may("admin") && tab("Access", "access")]);
    showWhenChanged(user, [session.username, session.role], () => menu(actions));
    setText(time, clock(feed.now()));
    setText(zone, zoneName(feed.now()));
    if (document.title !== title(ward)) document.title = title(ward);
  }, signal);
  return h("header.top", {},
    h("a.brand", { href: "#/" }, h("img", { src: "/static/icon.svg", alt: "" }), h("span", {}, session.ward)),
    tabs, status, h("span.time", {}, time, zone), user);
}
