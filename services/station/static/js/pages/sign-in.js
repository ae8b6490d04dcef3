// Signing in. A screen that was signed out behind its users' backs says so, and sounds.

import { request } from "../api.js";
import { h, icon } from "../dom.js";
import { feed } from "../live/feed.js";
import { sound } from "../live/sound.js";
import { session } from "../session.js";
import { field, form } from "../widgets.js";

export const signIn = (username, password) => request("POST", "/screen/sign-in", { username, password });

export const credentialFields = () => [
  field("User name", "username", { required: true, maxlength: 64, autocomplete: "username", autocapitalize: "none", autofocus: true }),
  field("Password", "password", { required: true, type: "password", autocomplete: "current-password" }),
];

export function signInPage({ unasked, problem, then }, signal) {
  let sounding = unasked;
  feed.listen(() => (document.body.dataset.sounding = sound.keep(sounding ? [["lost", "signed out"]] : []) ?? ""), signal);
  document.title = unasked ? "NOT WATCHING · emuwatch" : "Sign in · emuwatch";
  const submit = async ({ username, password }) => {
    await signIn(username, password);
    await then();
  };
  const warning = unasked && h("div.notice", { "data-level": "lost", "data-notice": "signed-out" }, icon("warning"),
    h("p", { role: "alert" }, h("strong", {}, "This screen was signed out"), " ", h("span", {}, "It is not watching the ward. Sign in again.")),
    h("button", { onclick: () => (sounding = false) }, "Silence"));
  const card = form("form.panel.stack", submit,
    h("h1.brand", {}, h("img", { src: "/static/icon.svg", alt: "" }), "emuwatch"),
    !unasked && h("p.muted", {}, "This screen shows and sounds no alarms until somebody signs in."),
    problem && h("p.problem", { role: "alert" }, icon("warning"), problem),
    session.via === "sso" && h("a.button.primary", { href: "/" }, "Use single sign-on"),
    credentialFields(),
    h("button.primary", {}, "Sign in"));
  return [warning, h("main.sign-in", {}, card, h("p.caption", {}, "Research software, and an adjunct to observation. Not a certified medical device."))];
}
