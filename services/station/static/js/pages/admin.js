// Users, tokens and the audit log.

import { get, send } from "../api.js";
import { h, show } from "../dom.js";
import { session } from "../session.js";
import { stamp } from "../time.js";
import { action, choice, dialog, field, load, panel, same, table, tick } from "../widgets.js";
import { auditPanel } from "./audit.js";

const ROLES = same(["viewer", "nurse", "clinician", "admin"]);
const PASSWORD = { type: "password", minlength: 12, autocomplete: "new-password" };

/**
 * A list in which no button moves or changes its meaning when one is pressed: `update` redraws a row
 * where it stands. So a second press, however late, finds the same button, spent.
 */
function steadyList(selector, path, columns, whenEmpty) {
  const element = h(`div.steady${selector}`);
  let rows = [];
  const draw = () => table(columns, rows, whenEmpty);
  const refresh = () => load(element, async () => {
    rows = await get(path);
    return draw();
  });
  const update = (row, news) => {
    Object.assign(row, news);
    show(element, draw());
  };
  refresh();
  return { element, refresh, update };
}

function users(refreshTokens) {
  // Each control sends only its own field, so an old page undoes nothing that was changed since.
  const change = async (user, given) => list.update(user, await send("PATCH", `/users/${encodeURIComponent(user.username)}`, given));
  const setRole = (user) => {
    const role = choice("Role", "role", [["", "Choose a role"], ...ROLES]);
    role.querySelector("select").required = true;
    dialog(`Role of ${user.username}`, role, "Set role", async (given) => {
      await change(user, given);
      return { detail: `${user.username} is now ${user.role}.` };
    });
  };
  const resetPassword = (user) => dialog(`New password for ${user.username}`, [
    field("New password", "password", { ...PASSWORD, required: true }, "12 characters or more. It signs out their screens, ends a lockout and revokes their tokens."),
    tick("Keep their tokens working", "keep"),
  ], "Set password", async ({ password, keep }) => {
    await change(user, { password, keep_tokens: Boolean(keep) });
    refreshTokens();
    return { detail: `${user.username} has a new password${user.disabled ? ", and is still disabled" : ""}. Any tokens ${keep ? "were kept" : "are revoked"}.` };
  });
  const switchTo = (user, disabled, verb) => action("button.quiet", { "aria-label": `${verb} ${user.username}`, disabled: user.disabled === disabled }, async () => {
    await change(user, { disabled });
    return { detail: `${verb}d ${user.username}.` };
  }, verb);
  const add = () => dialog("Add a user", [
    field("User name", "username", { required: true, maxlength: 64 }),
    choice("Role", "role", ROLES, "nurse"),
    field("Password", "password", PASSWORD, "12 characters or more. Leave it empty for single sign-on or a script."),
  ], "Add", async (given) => {
    const user = await send("POST", "/users", { ...given, password: given.password || null });
    list.refresh();
    return { detail: `Added ${user.username}.` };
  });
  const list = steadyList(".users", "/users", {
    User: (user) => user.username,
    Role: (user) => user.role,
    Password: (user) => (user.has_password ? "Set" : "None"),
    State: (user) => (user.disabled ? h("span.tag.caution", {}, "Disabled") : "Active"),
    Change: (user) => user.username !== session.username && h("div.buttons", {},
      h("button.quiet", { onclick: () => setRole(user), "aria-label": `Role of ${user.username}` }, "Role…"),
      h("button.quiet", { onclick: () => resetPassword(user), "aria-label": `Password of ${user.username}` }, "Password…"),
      switchTo(user, true, "Disable"),
      switchTo(user, false, "Enable")),
  }, "Nobody has an account.");
  return panel("Users", h("button", { onclick: add }, "Add user…"), list.element);
}

function tokens() {
  const issued = h("div");
  const create = () => dialog("Make a token", [
    field("User", "username", { required: true, value: session.username }, "The token has this user’s role."),
    field("What it is for", "name", { required: true, maxlength: 100 }),
    field("Days it lasts", "days", { type: "number", min: 1, max: 3650, value: 90, required: true }),
  ], "Make", async (given) => {
    const { secret } = await send("POST", "/tokens", { ...given, days: Number(given.days) });
    show(issued, h("p.issued", { role: "status" }, "Copy it now. It is not shown again: ", h("code", {}, secret)));
    list.refresh();
  });
  const revoke = async (token) => {
    await send("DELETE", `/tokens/${token.token_id}`);
    list.update(token, { revoked: true });
    return { detail: `Revoked ${token.name}.` };
  };
  const list = steadyList("", "/tokens", {
    Name: (token) => token.name,
    User: (token) => token.username,
    Expires: (token) => stamp(token.expires_at) || "Never",
    "Last used": (token) => stamp(token.last_used_at) || "Never",
    Change: (token) => token.revoked
      ? h("button.quiet", { disabled: true }, "Revoked")
      : action("button.quiet", { "aria-label": `Revoke ${token.name}` }, () => revoke(token), "Revoke"),
  }, "No tokens.");
  return { element: panel("Tokens for scripts", h("button", { onclick: create }, "Make token…"), issued, list.element), refresh: list.refresh };
}

export function adminPage(main) {
  const { element, refresh } = tokens();
  main.append(h("div.page", {}, h("header.page-head", {}, h("h1", {}, "Access")), users(refresh), element, auditPanel()));
}
