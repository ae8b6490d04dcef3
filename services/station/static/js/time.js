// Times are Unix seconds here, and are shown and typed in the ward's time zone.

import { session } from "./session.js";

const formats = new Map();
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

function parts(at) {
  const timeZone = session.timezone;
  if (!formats.has(timeZone)) {
    const two = "2-digit";
    const fields = { year: "numeric", month: two, day: two, hour: two, minute: two, second: two };
    const options = { ...fields, timeZone, hourCycle: "h23", timeZoneName: "short" };
    formats.set(timeZone, new Intl.DateTimeFormat("en-GB", options));
  }
  const found = formats.get(timeZone).formatToParts(at * 1000);
  return Object.fromEntries(found.map((part) => [part.type, part.value]));
}

export const seconds = (text) => (text ? Date.parse(text) / 1000 : null);
export const iso = (at) => (at == null ? null : new Date(at * 1000).toISOString());
export const zoneName = (at) => parts(at).timeZoneName;

export function clock(at) {
  const { hour, minute, second } = parts(at);
  return `${hour}:${minute}:${second}`;
}

export function day(at) {
  const found = parts(at);
  return `${Number(found.day)} ${MONTHS[found.month - 1]}`;
}

export const dayAndClock = (at) => (at == null ? "" : `${day(at)} ${parts(at).year}, ${clock(at)}`);
export const minute = (at) => clock(at).slice(0, 5);
export const dayAndMinute = (at) => `${day(at)} ${minute(at)}`;
export const stamp = (text) => dayAndClock(seconds(text));

/** For an `<input type="datetime-local">`. */
export function toField(at) {
  const found = parts(at);
  return `${found.year}-${found.month}-${found.day}T${clock(at)}`;
}

/** `near` settles which is meant of an hour that comes twice when the clocks go back. */
export function fromField(text, near) {
  if (!text) return null;
  const asUtc = seconds(`${text}Z`);
  const offset = (at) => seconds(`${toField(at)}Z`) - Math.floor(at);
  return asUtc - offset(asUtc - offset(near ?? asUtc));
}

export function duration(span) {
  const whole = Math.max(0, Math.round(span));
  if (whole < 100) return `${whole} s`;
  const minutes = Math.round(whole / 60);
  if (minutes < 100) return `${minutes} min`;
  return minutes < 2880 ? `${(minutes / 60).toFixed(1)} h` : `${(minutes / 1440).toFixed(1)} days`;
}

/** To the second, as a seizure's length must be. */
export function exactDuration(span) {
  const whole = Math.max(0, Math.round(span));
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

export function countdown(span) {
  const whole = Math.max(0, Math.round(span));
  const [minutes, two] = [Math.floor(whole / 60), (count) => String(count % 60).padStart(2, "0")];
  return minutes < 100 ? `${minutes}:${two(whole)}` : `${Math.floor(minutes / 60)}:${two(minutes)}:${two(whole)}`;
}
