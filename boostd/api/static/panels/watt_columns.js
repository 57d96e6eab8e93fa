// With budget_watts, the columns of the applications' table.

import { el } from "../dom.js";
import { TIMELINE_ROUNDS } from "../feed.js";
import { appsOn, capTone, change, evenWattsOf, isTroubled, kindNoun, most, notKnown, pill, range, sum, swatch, watts, zonesByApp } from "../format.js";
import { isBehind } from "./app_detail.js";
import { curveChart, curveScale, whyNoCurve } from "./curve.js";

function state(app) {
  if (app.finished) return ["plain", "finished"];
  if (app.stale) return ["bad", "stale"];
  if (app.pinned === false) return ["warn", "unpinned"];
  return app.idle && app.has_counter ? ["plain", "idle"] : null;
}

/** Its min_watts and max_watts, or a neighbour's, where they are narrower than its devices' ranges. */
function limits(app, status, zones) {
  if (app.stakes?.length || !zones.length) return false;
  const [lowest, highest] = [app.lowest_watts ?? 0, app.curve?.watts.at(-1) ?? Infinity];
  const hasMin = lowest > most(zones, (zone) => zone.base_watts ?? status.base_watts) + 0.5;
  const hasMax = zones.every((zone) => highest + status.step_watts <= (zone.boost_watts ?? status.boost_watts));
  if (hasMin && hasMax) return `only ${range(lowest, highest)}`;
  return (hasMin && `min ${watts(lowest)}`) || (hasMax && `max ${watts(highest)}`);
}

const each = (size, capWatts) => (size > 1 ? `${size}×` : "") + watts(capWatts);
const meanCap = (zones) => sum(zones, (zone) => zone.cap_watts) / zones.length;

/** Caps that lie far apart are a range, since their mean would fit none of them. */
function capsOf(zones, status) {
  const caps = zones.map((zone) => zone.cap_watts);
  const [lowest, highest] = [Math.min(...caps), Math.max(...caps)];
  return highest - lowest > status.step_watts ? range(lowest, highest) : each(zones.length, meanCap(zones));
}

function cap(app, status, zones) {
  if (zones.some((zone) => !zone.cap_known) || app.cap_watts == null) return pill("bad", "unknown");
  const tone = capTone(app.cap_watts, evenWattsOf(app, status));
  const isShared = zones.some((zone) => appsOn(zone).length > 1);
  const trouble = zones.some(isTroubled) && ["bad", zones.some((zone) => zone.over_cap) ? "over its cap" : "stuck"];
  const [stateTone, word] = trouble || state(app) || ["plain", limits(app, status, zones) || (isShared && "shared")];
  const note = word && el(`small.toned.${stateTone}`, {}, word);
  const kinds = [...Map.groupBy(zones, (zone) => zone.kind)];
  // A large fleet's status may list only some of its devices.
  if (zones.length !== app.size) return [pill(tone, each(app.size, app.cap_watts)), note];
  if (kinds.length < 2) return [pill(tone, capsOf(zones, status)), note];
  const ofKind = ([kind, own]) => {
    const evenWatts = app.stakes?.find((stake) => stake.kind === kind)?.curve?.even_watts;
    const label = el("small", {}, kindNoun(kind) + (own.length > 1 ? "s" : ""));
    return el("div.kind", {}, pill(capTone(meanCap(own), evenWatts), capsOf(own, status)), label);
  };
  return [kinds.map(ofKind), note];
}

/** Without a learnt curve the figure is a guess, so only what it suggests is shown. */
function standing(app) {
  if (app.known) return el(`b.${isBehind(app) ? "behind" : ""}`, {}, change(app.standing ?? app.realised_speedup));
  return notKnown(app.standing == null ? "–" : isBehind(app) ? "behind" : "keeps up");
}

/** A round's draw is reported with the next, and is drawn here under the cap that it had. */
function timeline(app, feed, view, topWatts) {
  const paths = { base: "", boost: "", stale: "", even: "", draw: "" };
  const y = (power) => (topWatts - Math.min(power, topWatts)).toFixed(1);
  const past = feed.past(app.name);
  past.forEach((then, place) => {
    if (then?.cap_watts == null) return;
    paths[capTone(then.cap_watts, then.even_watts)] += `M${place} ${topWatts}V${y(then.cap_watts)}h1V${topWatts}z`;
    if (then.stale) paths.stale += `M${place} ${topWatts}v${-topWatts / 12}h1V${topWatts}z`;
    if (then.even_watts != null) {
      paths.even += `${past[place - 1]?.even_watts == null ? "M" : "L"}${place} ${y(then.even_watts)}h1`;
    }
    const drawn = past[place + 1]?.drawn_watts;
    const joins = past[place - 1]?.cap_watts != null && then.drawn_watts != null;
    if (drawn != null) paths.draw += `${joins ? "L" : "M"}${place} ${y(drawn)}h1`;
  });
  const caps = past.map((then) => then?.cap_watts).filter(Boolean);
  const label = caps.length ? `Caps of ${range(Math.min(...caps), Math.max(...caps))}` : "No cap yet";
  return el(
    "svg.timeline.caps-over-time",
    { viewBox: `0 0 ${TIMELINE_ROUNDS} ${topWatts}`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    Object.entries(paths).map(([kind, d]) => el(`path.${kind}`, { d })),
    el("path.picked", { d: view.past ? `M${view.past.round - feed.firstRound} 0h1V${topWatts}h-1z` : "" }),
  );
}

/** On several kinds of device, only one of its curves may be known. */
function withLearntCurve(app) {
  const learnt = app.curve?.speed ? null : app.stakes?.find((stake) => stake.curve?.speed);
  return learnt ? { ...app, curve: learnt.curve } : app;
}

function smallCurve(app, scale) {
  if (!app.curve?.speed) return notKnown(whyNoCurve(app));
  const { left, right } = curveScale([app]);
  return el("span.plot", {}, curveChart(app, { ...scale, left, right }));
}

export function wattColumns(feed, view) {
  const { status } = feed;
  const scale = curveScale(status.apps.map(withLearntCurve));
  const zonesOf = zonesByApp(status);
  const topWatts = (app) => Math.max(1, most(zonesOf.get(app.name) ?? [], (zone) => zone.boost_watts ?? status.boost_watts), app.cap_watts);
  const columns = [
    { key: "state", name: "Cap", help: "Now, for its devices of each kind", cell: (app) => cap(app, status, zonesOf.get(app.name) ?? []) },
    {
      key: "history",
      name: `Cap and draw, last ${TIMELINE_ROUNDS} rounds`,
      help: "The mean over its devices, from 0 to their highest cap. Oldest on the left",
      cell: (app) => timeline(app, feed, view, topWatts(app)),
    },
    {
      key: "learnt",
      name: "Speed by cap (est.)",
      help: "Its learnt speed from its lowest cap to its highest, with an 80% interval. The dot is the chosen cap",
      cell: (app) => smallCurve(withLearntCurve(app), scale),
    },
    {
      key: "gain",
      name: "Standing",
      help: "Its estimated work so far, against what it would have done at its fair share",
      cell: standing,
    },
  ];
  const legend = [
    [swatch("boost", "Cap above its fair share"), swatch("base", "At or below it")],
    [swatch("line", "Draw"), swatch("line.dashed", "Fair share"), swatch("bad", "No fresh count")],
    el("span.push", {}, "Pick an application, or a round in its timeline."),
  ];
  return { columns, legend, stateWord: (app) => state(app)?.[1] ?? "" };
}
