// Numbers in words, and the small pieces that several panels share.

import { el } from "./dom.js";

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const CHANGE = new Intl.NumberFormat("en", {
  minimumFractionDigits: 1,
  maximumFractionDigits: 1,
  roundingMode: "halfEven",
  signDisplay: "exceptZero",
});
const ROUGH = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, notation: "compact" });

export const whole = (number) => WHOLE.format(number);
export const rough = (number) => ROUGH.format(number);
export const watts = (number) => (number == null ? "–" : `${whole(number)}\u00a0W`);
export const range = (lowWatts, highWatts) => `${whole(lowWatts)}–${watts(highWatts)}`;
/** 1.05 is "+5.0%". It is rounded from its exact digits, as Python does, so a tie reads as in `boostd status`. */
export const change = (ratio) =>
  `${CHANGE.format((100 * (ratio - 1)).toFixed(20))}%`.replace("-", "−").replace(/^0/, "±0");
export const times = (ratio, digits = 2) => `${ratio.toFixed(digits)}×`;
export const percent = (share) => `${whole(100 * share)}%`;
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (words) => words.charAt(0).toUpperCase() + words.slice(1);

export function duration(seconds) {
  if (seconds < 120) return `${rough(seconds)}\u00a0s`;
  return seconds < 7200 ? `${whole(seconds / 60)}\u00a0min` : `${rough(seconds / 3600)}\u00a0h`;
}

export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
export const most = (items, value) => items.reduce((top, item) => Math.max(top, value(item)), 0);

/** A CSS length: how much of `all` is `part`, kept within the box. */
export const portion = (part, all) => `${all > 0 ? Math.max(0, Math.min(100, (100 * part) / all)).toFixed(2) : 0}%`;

/** With budget_watts, a cap stands out when it is above the even split. */
export const capTone = (capWatts, evenWatts) => (capWatts > (evenWatts ?? Infinity) + 0.5 ? "boost" : "base");

/** A GPU's UUID is too long to read, and its start tells it from the others. */
export const deviceName = (zone) => (zone.startsWith("GPU-") && zone.length > 16 ? zone.slice(0, 12) : zone);
export const kindNoun = (kind) => ({ gpu: "GPU" })[kind] ?? kind;
export const appsOn = (zone) => (zone.apps?.length ? zone.apps : zone.app == null ? [] : [zone.app]);
export const isTroubled = (zone) => Boolean(zone.over_cap || zone.stuck_boosts || zone.stuck_watts || !zone.cap_known);
export const evenWattsOf = (app, record) => app.fair_watts ?? app.curve?.even_watts ?? record.even_watts;

/** The first few, and how many more. */
export const fewOf = (items, room) =>
  items.length > room ? `${items.slice(0, room).join(", ")} and ${whole(items.length - room)} more` : items.join(", ");

/** By application, its devices. */
export function zonesByApp({ zones }) {
  const pairs = zones.flatMap((zone) => appsOn(zone).map((name) => [name, zone]));
  return new Map([...Map.groupBy(pairs, ([name]) => name)].map(([name, own]) => [name, own.map(([, zone]) => zone)]));
}

export const notKnown = (words = "not known yet") => el("small.unknown", {}, words);
export const figure = (value, words) => el("p.figure", {}, el("strong", {}, value), el("span", {}, words));
export const pill = (tone, words) => el(`span.pill.${tone}`, {}, words);
export const bar = (part, all, tone = "") =>
  el(`span.bar.${tone}`, {}, el("i", { style: `width: ${portion(part, all)}` }));
export const cardHead = (title, ...aside) => el("div.card-head", {}, el("h2", {}, title), aside);
export const swatch = (tone, words) => el("span.key", {}, el(`i.${tone}`, {}), words);

/** The start of a long list, and a button for more of it. `view.more` counts the presses for each list. */
export function shortened(view, list, items, first) {
  const shown = items.slice(0, first * 4 ** (view.more[list] ?? 0));
  const hidden = items.length - shown.length;
  return [shown, hidden > 0 && el("button.more", { "data-more": list }, `Show more (${whole(hidden)} hidden)`)];
}
