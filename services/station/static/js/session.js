// Who is signed in, and the ward's settings.

const ROLES = ["viewer", "nurse", "clinician", "admin"];

export const session = { timezone: "UTC", kinds: {}, channels: {} };

export const may = (role) => ROLES.indexOf(session.role) >= ROLES.indexOf(role);

/** Whether this screen shows patients' names: one in a corridor should not. */
export const privacy = {
  get on() {
    return localStorage.getItem("hide-names") === "yes";
  },
  set on(hidden) {
    localStorage.setItem("hide-names", hidden ? "yes" : "no");
  },
};
