// Is the budget held, and where does it go?

import { el } from "../dom.js";
import { appsOn, bar, capTone, cardHead, count, evenWattsOf, figure, isTroubled, pill, portion, sum, swatch, watts, whole } from "../format.js";

const MOST_SEGMENTS = 32;
// A measurement spans a move of the caps, so it may pass their sum by a little.
const METER_SLACK = 1.02;

// By kind, the faults that put the budget in doubt though the sums are right.
const DOUBTS = new Map([
  ["over-cap", "A cap is not holding"],
  ["cap", "A cap is not in force"],
  ["writer", "Another program sets caps"],
]);

export const isCut = (status) => status.target_budget_watts < status.configured_budget_watts;
export const isHeldUp = (status) => (status.target_budget_watts ?? Infinity) < status.budget_watts;

const isDrawFromBeforeCut = ({ limits: [budget] }) => budget.draw_is_from_before_cut && !(budget.power_watts <= budget.target_watts);

function verdict(status) {
  if (status.dry_run) return pill("plain", "Not enforced");
  if (status.watch_only) return pill("plain", "Watched, not enforced");
  if (status.cap_watts > status.budget_watts + 1e-6) return pill("bad", "Caps over budget");
  if (isHeldUp(status)) return pill("bad", "Cut not in force yet");
  if (status.limits[0].held == null || status.zones.some((zone) => !zone.cap_known)) return pill("warn", "Unknown");
  if (status.limits.some((limit) => limit.held === false)) return pill("bad", "A limit is not held");
  const isOver = status.power_watts > status.budget_watts * METER_SLACK;
  if (isOver && !isDrawFromBeforeCut(status)) return pill("bad", "Draw over budget");
  const doubt = status.faults.find((fault) => DOUBTS.has(fault.kind));
  return doubt ? pill("warn", DOUBTS.get(doubt.kind)) : pill("good", "Held");
}

/** A function that gives a package's colour. */
export function zoneTones(status) {
  const evenWatts = new Map(status.apps.map((app) => [app.name, app.stakes?.length ? null : (app.curve?.even_watts ?? evenWattsOf(app, status))]));
  const stakes = new Map(status.apps.map((app) => [app.name, app.stakes ?? []]));
  const evenOn = ({ app, name }) =>
    evenWatts.get(app) ?? stakes.get(app)?.find((stake) => stake.zones.includes(name))?.curve?.even_watts;
  return (zone) => {
    if (isTroubled(zone)) return "bad";
    if (status.step_watts) return capTone(zone.cap_watts, evenOn(zone) ?? status.even_watts);
    return zone.boosted ? "boost" : "base";
  };
}

/** One segment for each package, as wide as its cap. Many are merged by kind. */
function segments(status) {
  const { zones } = status;
  const toneOf = zoneTones(status);
  const alike = ["base", "boost", "bad"].map((tone) => zones.filter((zone) => toneOf(zone) === tone));
  // Watts move a little in most rounds, so there each package keeps its place.
  const each = (status.step_watts ? zones : alike.flat()).map((zone) => [zone]);
  return (zones.length > MOST_SEGMENTS ? alike : each)
    .filter((group) => group.length)
    .map((group) => ({
      tone: toneOf(group[0]),
      label: group.length > 1 ? count(group.length, "device") : appsOn(group[0]).join(", ") || group[0].name,
      cap: sum(group, (zone) => zone.cap_watts),
    }));
}

function meter(status) {
  const scale = Math.max(status.configured_budget_watts, status.budget_watts, status.cap_watts, status.power_watts ?? 0);
  const [inWatts, isMerged] = [status.step_watts > 0, status.zones.length > MOST_SEGMENTS];
  const segment = ({ tone, label, cap }) =>
    el(
      `span.segment.${tone}`,
      { style: `width: ${portion(cap, scale)}`, title: `${label}: ${watts(cap)}` },
      (inWatts || tone !== "base") && el("bdi", {}, inWatts && !isMerged ? whole(cap) : label),
    );
  return el(
    "div.meter",
    { role: "img", "aria-label": `Caps of ${watts(status.cap_watts)} in a budget of ${watts(status.budget_watts)}` },
    el("div.caps", {}, segments(status).map(segment)),
    bar(status.power_watts ?? 0, scale, "drawn"),
    isCut(status) && el("span.taken", { style: `left: ${portion(status.target_budget_watts, scale)}` }),
    el("span.limit", { style: `left: ${portion(status.budget_watts, scale)}` }),
  );
}

function levels(status) {
  if (status.step_watts) {
    const isAlike = new Set(status.zones.map((zone) => `${zone.base_watts} ${zone.boost_watts}`)).size === 1;
    // Under unlike limits, even like devices have unlike shares.
    const isOneFigure = isAlike && status.apps.every((app) => Math.abs((app.curve?.even_watts ?? evenWattsOf(app, status)) - status.even_watts) < 0.5);
    const even = status.even_watts != null && isOneFigure ? `the even split, ${watts(status.even_watts)}` : "the even split";
    return [swatch("boost", `Above ${even}`), swatch("base", "At or below")];
  }
  const seenInUse = sum(status.zones, (zone) => zone.boosted + zone.stuck_boosts);
  const inUse = status.fleet?.partial ? status.fleet.summary.tokens : seenInUse;
  return [
    swatch("base", `Base, ${watts(status.base_watts)}`),
    swatch("boost", `Boost, ${watts(status.boost_watts)}: ${whole(inUse)} of ${whole(status.boosts)} in use`),
  ];
}

export function budget(status) {
  const unmeasured = sum(status.zones, (zone) => zone.power_watts == null);
  const gap = unmeasured ? ` (${count(unmeasured, "device")} not measured)` : "";
  const drawn = isDrawFromBeforeCut(status) ? "drawn before the cut, to a budget of" : "drawn, of a budget of";
  return [
    cardHead(status.fleet ? "The fleet's budget" : "Budget", verdict(status)),
    figure(watts(status.power_watts), `${drawn} ${watts(status.budget_watts)}${gap}`),
    meter(status),
    el(
      "p.legend",
      {},
      levels(status),
      status.zones.some(isTroubled) && swatch("bad", "Stuck, over its cap, or not known"),
      swatch("drawn", "Drawn"),
      isCut(status) && swatch("hatched", "Cut"),
      el("span.push", {}, `Caps total ${watts(status.cap_watts)}`),
    ),
  ];
}
