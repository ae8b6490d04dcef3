// One document for every page, so that the alarms and their sound never pause between them.

import { request } from "./api.js";
import { h, show } from "./dom.js";
import { header } from "./header.js";
import { feed } from "./live/feed.js";
import { notices } from "./live/notices.js";
import { rail } from "./live/rail.js";
import { adminPage } from "./pages/admin.js";
import { auditPage } from "./pages/audit.js";
import { bedPage } from "./pages/bed.js";
import { handoverPage } from "./pages/handover.js";
import { referencePage } from "./pages/reference.js";
import { REVIEW_PAGES, forgetSearch } from "./pages/review-pages.js";
import { signIn, signInPage } from "./pages/sign-in.js";
import { wardPage } from "./pages/ward.js";
import { session } from "./session.js";
import { closeDialog, toasts } from "./widgets.js";

/** Each page, with the section that it belongs to. */
const PAGES = new Map([
  ["", [wardPage, ""]],
  ["bed", [bedPage, ""]],
  ["handover", [handoverPage, "handover"]],
  ...Object.entries(REVIEW_PAGES).map(([name, open]) => [name, [open, "review"]]),
  ["access", [adminPage, "access"]],
  ["audit", [auditPage, "access"]],
  ["api", [referencePage, null]],
]);
const DEMO_LINK = "#demo=";

const app = document.getElementById("app");
let [screen, page, main, section] = [new AbortController(), new AbortController(), null, ""];
/** Whom the page was drawn for. The feed's word on that may be a frame old, and so is only a hint. */
let drawnFor = {};
let [onWard, asking] = [false, false];

/** Each entry of the browser's history is one user's. Neither Back nor a sign-in opens it for another. */
const claimAddress = () => history.state?.user || history.replaceState({ user: drawnFor.username }, "");
const dropAddress = () => history.replaceState(null, "", "#/");

function route() {
  if (!main) return;
  page.abort();
  page = new AbortController();
  closeDialog();
  if (history.state?.user && history.state.user !== drawnFor.username) dropAddress();
  claimAddress();
  const [name, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [open, within] = PAGES.get(name) ?? PAGES.get("");
  [section, onWard] = [within, open === wardPage];
  for (const tab of app.querySelectorAll("[data-section]")) tab.ariaCurrent = tab.dataset.section === section ? "page" : null;
  show(main);
  main.scrollTop = 0;
  open(main, Object.fromEntries(new URLSearchParams(query)), page.signal);
  main.focus({ preventScroll: true });
}

/** Nothing of one user's screen is left for the next. */
function clear() {
  for (const each of [screen, page]) each.abort();
  [screen, main] = [new AbortController(), null];
  feed.stop();
  closeDialog();
  forgetSearch();
  for (const element of [toasts, document.getElementById("announcer")]) show(element);
}

function askToSignIn(why = {}) {
  clear();
  show(app, signInPage({ ...why, then: enter }, screen.signal));
}

async function signOut() {
  await feed.whileChangingSession(() => request("POST", "/screen/sign-out"));
  sessionStorage.removeItem("watching");
  dropAddress();
  askToSignIn();
}

const readSession = async () => Object.assign(session, (await request("GET", "/screen/session")).data);
const hasChanged = () => session.username !== drawnFor.username || session.role !== drawnFor.role;

/** Another user has taken over, or the role has changed. The feed runs on, and the ward's tiles are left as they are. */
async function adopt() {
  await readSession();
  if (!main || !hasChanged()) return;
  drawnFor = { ...session };
  closeDialog();
  forgetSearch();
  show(toasts);
  dropAddress();
  if (!onWard) route();
}

/** The tabs of a browser share one session, so any of them may have switched the user. */
function followSession() {
  claimAddress(); // again, since a page that rewrites its address drops the claim
  if (asking || !hasChanged()) return;
  asking = true;
  adopt().catch(() => {}).finally(() => (asking = false)); // a failure is tried again at the next tick
}

async function enter() {
  await readSession();
  clear();
  drawnFor = { ...session };
  sessionStorage.setItem("watching", "yes");
  main = h("main", { tabindex: -1 });
  feed.start();
  show(app, header({ signOut, adopt, redraw: route, section: () => section }, screen.signal), notices(screen.signal), h("div.columns", {}, rail(screen.signal), main, toasts));
  route();
  feed.listen(followSession, screen.signal);
  keepAwake();
}

/** A display that has gone to sleep shows no alarm. Browsers allow this only over TLS or loopback. */
function keepAwake() {
  if (main && !document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

async function begin() {
  const demo = location.hash.startsWith(DEMO_LINK) && location.hash.slice(DEMO_LINK.length);
  try {
    if (demo) {
      dropAddress();
      await signIn("demo", demo);
    }
    await enter();
  } catch (error) {
    const unasked = sessionStorage.getItem("watching") !== null;
    askToSignIn({ unasked, problem: (demo || error.status !== 401) && error.message });
    if (!demo && (!error.status || error.status >= 500)) retry(screen.signal);
  }
}

function retry(signal) {
  const again = (error) => error.status !== 401 && retry(signal);
  setTimeout(() => signal.aborted || enter().catch(again), 2000);
}

feed.onSignedOut = () => askToSignIn({ unasked: true });
window.addEventListener("hashchange", () => (location.hash.startsWith(DEMO_LINK) ? begin() : route()));
document.addEventListener("visibilitychange", keepAwake);
begin();
