// Users, tokens and the audit log.

import { get, send } from "../api.js";
import { h } from "../dom.js";
import { session } from "../session.js";
import { stamp } from "../time.js";
import { action, choice, dialog, field, load, paged, panel, same, table } from "../widgets.js";
import { link } from "../words.js";

const ROLES = same(["viewer", "nurse", "clinician", "admin"]);
const PASSWORD = { type: "password", minlength: 12, autocomplete: "new-password" };

function users() {
  const list = h("div");
  const change = async (user, given) => {
    await send("PATCH", `/users/${encodeURIComponent(user.username)}`, given);
    refresh();
    return { detail: `Changed ${user.username}.` };
  };
  const edit = (user) => dialog(`Change ${user.username}`, [
    choice("Role", "role", ROLES, user.role),
    field("New password", "password", PASSWORD, "Leave it empty to keep the present one. A new one signs them out everywhere."),
  ], "Save", ({ role, password }) => change(user, { role, password: password || null }));
  const add = () => dialog("Add a user", [
    field("User name", "username", { required: true, maxlength: 64 }),
    choice("Role", "role", ROLES, "nurse"),
    field("Password", "password", PASSWORD, "12 characters or more. Leave it empty for single sign-on or a script."),
  ], "Add", async (given) => {
    const user = await send("POST", "/users", { ...given, password: given.password || null });
    refresh();
    return { detail: `Added ${user.username}.` };
  });
  const refresh = () => load(list, async () => table({
    User: (user) => user.username,
    Role: (user) => user.role,
    Password: (user) => (user.has_password ? "Set" : "None"),
    State: (user) => (user.disabled ? h("span.tag.caution", {}, "Disabled") : "Active"),
    Change: (user) => user.username !== session.username && [
      h("button.quiet", { onclick: () => edit(user), "aria-label": `Edit ${user.username}` }, "Edit"),
      action("button.quiet", {}, () => change(user, { disabled: !user.disabled }), user.disabled ? "Enable" : "Disable"),
    ],
  }, await get("/users"), "Nobody has an account."));
  refresh();
  return panel("Users", h("button", { onclick: add }, "Add user…"), list);
}

function tokens() {
  const [list, issued] = [h("div"), h("div")];
  const create = () => dialog("Make a token", [
    field("User", "username", { required: true, value: session.username }, "The token has this user’s role."),
    field("What it is for", "name", { required: true, maxlength: 100 }),
    field("Days it lasts", "days", { type: "number", min: 1, max: 3650, value: 90, required: true }),
  ], "Make", async (given) => {
    const { secret } = await send("POST", "/tokens", { ...given, days: Number(given.days) });
    issued.replaceChildren(h("p.issued", { role: "status" }, "Copy it now. It is not shown again: ", h("code", {}, secret)));
    refresh();
  });
  const revoke = async (token) => {
    await send("DELETE", `/tokens/${token.token_id}`);
    refresh();
    return { detail: `Revoked ${token.name}.` };
  };
  const refresh = () => load(list, async () => table({
    Name: (token) => token.name,
    User: (token) => token.username,
    Expires: (token) => stamp(token.expires_at) || "Never",
    "Last used": (token) => stamp(token.last_used_at) || "Never",
    Change: (token) => action("button.quiet", {}, () => revoke(token), "Revoke"),
  }, await get("/tokens"), "No tokens."));
  refresh();
  return panel("Tokens for scripts", h("button", { onclick: create }, "Make token…"), issued, list);
}

function audit() {
  const list = h("div");
  const told = (detail) => Object.entries(detail).map(([key, value]) => `${key}: ${Array.isArray(value) ? value.length : value}`);
  const draw = (entries) => table({
    Time: (entry) => h("span.whole", {}, stamp(entry.time)),
    User: (entry) => entry.username,
    Action: (entry) => entry.action,
    Bed: (entry) => entry.bed && h("span.cluster", {}, entry.bed),
    Admission: ({ admission }) => admission && h("a.cluster", { href: link("admission", { id: admission }) }, admission.slice(0, 12)),
    From: (entry) => entry.address,
    Detail: (entry) => h("span.muted", {}, told(entry.detail).join(" · ")),
  }, entries, "No entries match.");
  const search = (wanted) => paged(list, (page) => get("/audit", { ...wanted, ...page }), draw);
  const onsubmit = (event) => {
    event.preventDefault();
    search(Object.fromEntries(new FormData(event.target)));
  };
  search({});
  const filters = h("form.filters", { role: "search", onsubmit },
    field("User", "username"), field("Action", "action"), field("Admission id", "admission"), h("div.buttons", {}, h("button", {}, "Search")));
  return panel("Audit log", null, filters, list);
}

export function adminPage(main) {
  main.append(h("div.page", {}, h("header.page-head", {}, h("h1", {}, "Access")), users(), tokens(), audit()));
}
