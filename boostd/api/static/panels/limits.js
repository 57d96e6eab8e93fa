// The limits under the budget: for each, its ceiling, its caps, its draw and the cut that binds.

import { el, named } from "../dom.js";
import { bar, byName, cardHead, count, percent, pill, portion, shortened, swatch, watts } from "../format.js";

const FIRST_LIMITS = 12;

const drawAtWall = (limit) => limit.meter_watts ?? (limit.power_watts == null ? null : limit.power_watts + limit.other_watts);

function verdict(limit, status) {
  if (status.watch_only) return pill("plain", "Watched");
  if (limit.held == null) return pill("warn", status.dry_run ? "Not enforced" : "Unknown");
  if (!limit.held) return pill("bad", limit.in_force_watts > limit.target_watts ? "Cut held up" : "Over");
  const isOver = limit.meter_watts > limit.target_watts && !limit.draw_is_from_before_cut;
  return isOver ? pill("bad", "Meter over") : pill("good", "Held");
}

/** Parents before their children, each with its depth. Where there are many, those in trouble come first. */
function inOrder(limits) {
  const childrenOf = Map.groupBy(limits, (limit) => limit.parent);
  const walk = (limit, depth) => [
    [limit, depth],
    ...(childrenOf.get(limit.name) ?? []).toSorted((a, b) => byName(a.name, b.name)).flatMap((one) => walk(one, depth + 1)),
  ];
  const rows = walk(limits[0], 0);
  const interest = ([limit]) => 2 * (limit.held === false) + (limit.cut != null);
  return rows.length > FIRST_LIMITS ? rows.toSorted((a, b) => interest(b) - interest(a)) : rows;
}

function row([limit, depth], status) {
  const drawn = drawAtWall(limit);
  const scale = Math.max(limit.configured_watts, limit.cap_watts + limit.other_watts, drawn ?? 0);
  const segment = (tone, power) => el(`span.segment.${tone}`, { style: `width: ${portion(power, scale)}` });
  const when = limit.draw_is_from_before_cut ? ", before the cut" : "";
  const facts = [
    `caps ${watts(limit.cap_watts)}`,
    limit.other_watts > 0 && `allowance ${watts(limit.other_watts)}`,
    limit.meter_watts == null ? `devices drew ${watts(limit.power_watts)}${when}` : `meter ${watts(drawn)}${when}`,
    limit.peak_watts != null && `peak ${watts(limit.peak_watts)}`,
    status.watch_only &&
      limit.rounds_measured > 0 &&
      `it would have bitten in ${percent(limit.rounds_over / limit.rounds_measured)} of ${count(limit.rounds_measured, "round")}`,
  ];
  return el(
    "li.limit-row",
    { "data-limit": limit.name },
    el("h3", { style: `padding-left: ${depth}em` }, named(limit.name), verdict(limit, status)),
    el(
      "p.ceiling",
      {},
      el("b", {}, watts(limit.target_watts)),
      limit.cut != null && el("small.toned.warn", {}, `cut from ${watts(limit.configured_watts)} by “`, named(limit.cut), "”"),
    ),
    el(
      "div.meter",
      { role: "img", "aria-label": `Caps of ${watts(limit.cap_watts)} under ${watts(limit.target_watts)}` },
      el("div.caps", {}, limit.other_watts > 0 && segment("track", limit.other_watts), segment("base", limit.cap_watts)),
      bar(drawn ?? 0, scale, "drawn"),
      el("span.limit", { style: `left: ${portion(limit.target_watts, scale)}` }),
    ),
    el("small", {}, facts.filter(Boolean).join(" · ")),
  );
}

export function limits(status, view) {
  if (!(status.limits.length > 1 || status.watch_only)) return [];
  const [rows, more] = shortened(view, "limits", inOrder(status.limits), FIRST_LIMITS);
  const legend = [swatch("track", "Allowance for what is not capped"), swatch("base", "Caps"), swatch("drawn", "Drawn")];
  return [cardHead("Limits", el("p.legend", {}, legend)), el("ul.limit-rows", {}, rows.map((one) => row(one, status))), more];
}
