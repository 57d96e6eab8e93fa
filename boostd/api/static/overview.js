// The answers at a glance: is the budget held, what has it gained, is it fair?

import { el, named } from "./dom.js";
import { bar, cardHead, count, most, percent, pill, portion, sum, swatch, times, watts, whole } from "./format.js";

const MOST_SEGMENTS = 32;
const MOST_COLUMNS = 40;
// A measurement spans a move of the caps, so it may pass their sum by a little.
const METER_SLACK = 1.02;

// By kind, the faults that put the budget in doubt though the sums are right.
const DOUBTS = new Map([
  ["over-cap", "A cap is not holding"],
  ["cap", "A cap is not in force"],
  ["writer", "Another program sets caps"],
]);

const figure = (value, words) => el("p.figure", {}, el("strong", {}, value), el("span", {}, words));

function verdict(status) {
  if (status.dry_run) return pill("plain", "Not enforced");
  if (status.cap_watts > status.budget_watts + 1e-6) return pill("bad", "Caps over budget");
  if (status.power_watts > status.budget_watts * METER_SLACK) return pill("bad", "Draw over budget");
  const doubt = status.faults.find((fault) => DOUBTS.has(fault.kind));
  return doubt ? pill("warn", DOUBTS.get(doubt.kind)) : pill("good", "Held");
}

export function zoneTone(zone) {
  if (zone.over_cap || zone.stuck_boosts) return "bad";
  return zone.boosted ? "boost" : "base";
}

/** One segment for each package, as wide as its cap. Many are merged by kind. */
function segments(zones) {
  return ["base", "boost", "bad"].flatMap((tone) => {
    const alike = zones.filter((zone) => zoneTone(zone) === tone);
    const groups = zones.length > MOST_SEGMENTS ? [alike] : alike.map((zone) => [zone]);
    return groups
      .filter((group) => group.length)
      .map((group) => ({
        tone,
        label: group.length > 1 ? count(group.length, "package") : (group[0].app ?? group[0].name),
        cap: sum(group, (zone) => zone.cap_watts),
      }));
  });
}

function meter(status) {
  const scale = Math.max(status.budget_watts, status.cap_watts, status.power_watts ?? 0);
  const segment = ({ tone, label, cap }) =>
    el(
      `span.segment.${tone}`,
      { style: `width: ${portion(cap, scale)}`, title: `${label}: ${watts(cap)}` },
      tone !== "base" && el("bdi", {}, label),
    );
  return el(
    "div.meter",
    { role: "img", "aria-label": `Caps of ${watts(status.cap_watts)} in a budget of ${watts(status.budget_watts)}` },
    el("div.caps", {}, segments(status.zones).map(segment)),
    bar(status.power_watts ?? 0, scale, "drawn"),
    el("span.limit", { style: `left: ${portion(status.budget_watts, scale)}` }),
  );
}

export function budget(status) {
  const seenInUse = sum(status.zones, (zone) => zone.boosted + zone.stuck_boosts);
  const inUse = status.fleet?.partial ? status.fleet.summary.tokens : seenInUse;
  const unmeasured = sum(status.zones, (zone) => zone.power_watts == null);
  const gap = unmeasured ? ` (${count(unmeasured, "package")} not measured)` : "";
  return [
    cardHead(status.fleet ? "The fleet's budget" : "Budget", verdict(status)),
    figure(watts(status.power_watts), `drawn, of a budget of ${watts(status.budget_watts)}${gap}`),
    meter(status),
    el(
      "p.legend",
      {},
      swatch("base", `Base, ${watts(status.base_watts)}`),
      swatch("boost", `Boost, ${watts(status.boost_watts)}: ${whole(inUse)} of ${whole(status.boosts)} in use`),
      swatch("drawn", "Drawn"),
      el("span.push", {}, `Caps total ${watts(status.cap_watts)}`),
    ),
  ];
}

export function gain(status) {
  const change = `${status.welfare < 1 ? "−" : "+"}${percent(Math.abs(status.welfare - 1))}`;
  return [
    cardHead("Gain"),
    figure(change, "work done"),
    el(
      "p.note",
      {},
      "Against leaving every package at base. It is the weighted geometric mean over the applications, " +
        "from their progress and boostd's own estimates.",
    ),
  ];
}

export function fairness({ apps }) {
  if (!apps.length) return [cardHead("Fairness"), el("p.note", {}, "There is nobody to share between yet.")];
  const ranked = apps.toSorted((a, b) => a.realised_speedup - b.realised_speedup);
  const columns = Math.min(ranked.length, MOST_COLUMNS);
  const sample = (_, index) => ranked[Math.round((index * (ranked.length - 1)) / Math.max(1, columns - 1))];
  const top = most(ranked, (app) => app.realised_speedup);
  const column = (app) =>
    el("i", {
      style: `height: ${portion(app.realised_speedup, top)}`,
      title: `${app.name}: ${times(app.realised_speedup)}`,
    });
  const end = (app) => el("span.end", {}, named(app.name), times(app.realised_speedup));
  return [
    cardHead("Fairness"),
    figure(times(ranked[0].realised_speedup), "for the least served"),
    el("div.columns", { role: "img", "aria-label": "Each one's gain" }, Array.from({ length: columns }, sample).map(column)),
    el("p.legend.ends", {}, end(ranked[0]), ranked.length > 1 && end(ranked.at(-1))),
  ];
}
