// The bar at the top: where you are, whether the screen is live, the ward's time, and the menu.

import { request } from "./api.js";
import { h, icon, setAttribute, setText, showWhenChanged } from "./dom.js";
import { testPage } from "./live/commands.js";
import { feed } from "./live/feed.js";
import { causesIn, sound } from "./live/sound.js";
import { may, privacy, session } from "./session.js";
import { clock, zoneName } from "./time.js";
import { action, dialog, field } from "./widgets.js";
import { insists, kindName, link } from "./words.js";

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

function menu({ signOut, redraw }) {
  const item = (text, onclick) => h("button.quiet", { onclick }, text);
  const names = item(privacy.on ? "Show names" : "Hide names", () => {
    privacy.on = !privacy.on;
    setText(names, privacy.on ? "Show names" : "Hide names");
    redraw();
  });
  const list = h("div.menu", { id: "menu", popover: "auto", onclick: () => list.hidePopover() },
    h("p.muted", {}, `${session.username} · ${session.role}`),
    names,
    item("Test the sound", sound.test),
    may("nurse") && item("Send a test page…", testPage),
    h("a.button.quiet", { href: link("api") }, "HTTP API"),
    session.via === "password" && [item("Change password…", changePassword), action("button.quiet", {}, signOut, "Sign out")]);
  return [h("button.user", { popovertarget: "menu", "aria-label": `Menu for ${session.username}` }, h("span.long", {}, session.username), icon("menu")), list];
}

function title(ward) {
  const waiting = ward.alarms.find(insists);
  const news = ward.stale ? "NOT CURRENT" : waiting && `${kindName(waiting.kind).toUpperCase()} ${waiting.bed ?? ""}`;
  return [news, session.ward, "emuwatch"].filter(Boolean).join(" · ");
}

export function header(actions, signal) {
  const [status, time, zone] = [h("span.status"), h("time.clock"), h("span.zone")];
  const tab = (text, page) => h("a", { href: link(page), "data-section": page }, text);
  feed.listen((ward) => {
    const tone = sound.keep(causesIn(ward));
    setAttribute(document.body, "data-sounding", tone ?? "");
    const beds = ward.beds.filter((bed) => bed.state !== "empty");
    const watched = beds.filter((bed) => bed.state === "watched").length;
    const state = ward.stale || !ward.at ? "lost" : watched < beds.length ? "partial" : "live";
    const count = state === "partial" ? `${beds.length - watched} of ${beds.length} not watched` : `Live · ${watched} watched`;
    setAttribute(status, "data-state", state);
    showWhenChanged(status, [state, count], () => [icon(state === "live" ? "check" : "warning"), state === "lost" ? "Not live" : count]);
    setText(time, clock(feed.now()));
    setText(zone, zoneName(feed.now()));
    if (document.title !== title(ward)) document.title = title(ward);
  }, signal);
  return h("header.top", {},
    h("a.brand", { href: "#/" }, h("img", { src: "/static/icon.svg", alt: "" }), h("span", {}, session.ward)),
    h("nav.tabs", { "aria-label": "Sections" }, tab("Ward", ""), tab("Review", "review"), may("admin") && tab("Access", "access")),
    status, h("span.time", {}, time, zone), menu(actions));
}
