// One application: its cap and why, its standing, its devices and its neighbours.

import { el } from "../dom.js";
import { appsOn, change, count, deviceName, fewOf, kindNoun, percent, sentence, watts, whole, zonesByApp } from "../format.js";
import { curveFigure } from "./curve.js";

const MOST_NAMED = 8;
// An estimate wanders by about this much while the floor holds.
const STANDING_SLACK = 0.005;

export const isBehind = ({ standing, max_slowdown }) =>
  standing != null && max_slowdown != null && standing < 1 - max_slowdown - STANDING_SLACK;

const fact = (name, ...words) => [el("dt", {}, name), el("dd", {}, words)];

const hasKinds = (app) => new Set(app.stakes?.map((stake) => stake.kind)).size > 1;

/** A mean over unlike devices would fit none of them, so theirs is a total. */
function amount(app, meanWatts) {
  if (hasKinds(app)) return [watts(app.size * meanWatts), " in all"];
  return [watts(meanWatts), app.size > 1 ? " a device" : ""];
}

function standing(app) {
  if (app.standing == null) return false;
  const share = `its fair share of ${amount(app, app.fair_watts).join("")}`;
  if (!app.known) return fact("Standing", `By a cautious guess, it ${isBehind(app) ? "is behind" : "keeps up with"} ${share}.`);
  const floor = app.max_slowdown < 1 ? ` It may fall ${percent(app.max_slowdown)} behind at most.` : "";
  return fact("Standing", `An estimated ${change(app.standing)} work, against ${share}.${floor}`);
}

function devices(app, status, zones) {
  const place = (zone) => `${status.fleet ? `${zone.host} ` : ""}${deviceName(zone.name)} at ${watts(zone.cap_watts)}`;
  const part = app.parts?.length ? app.parts.reduce((total, one) => total + one) / app.parts.length : 1;
  const neighbours = [...new Set(zones.flatMap(appsOn))].filter((name) => name !== app.name);
  return [
    zones.length > 0 && fact("Devices now", el("bdi", {}, fewOf(zones.map(place), MOST_NAMED))),
    neighbours.length > 0 &&
      fact("Shared with", el("bdi", {}, fewOf(neighbours, MOST_NAMED)), `. Its part is ${percent(part)}.`),
  ];
}

/** An application on several kinds of device has a curve for each. The largest group stands for its kind. */
function curves(app) {
  const bySize = (app.stakes ?? []).toSorted((a, b) => b.zones.length - a.zones.length);
  const kinds = [...Map.groupBy(bySize, (stake) => stake.kind).values()].map(([largest]) => largest);
  if (kinds.length < 2) return curveFigure(app);
  return kinds.map((stake) => [
    el("p.note", {}, el("b", {}, `${count(stake.zones.length, kindNoun(stake.kind))} at ${watts(stake.chosen_watts)}: `), stake.reason),
    stake.curve?.speed && curveFigure({ ...app, curve: stake.curve }),
  ]);
}

/** As of the round that is being explained. */
export function appDetail(name, status, view) {
  const record = view.past?.apps ? view.past : status;
  const app = record.apps.find((one) => one.name === name);
  if (!app) return el("p.note", {}, `It took no part in round ${whole(record.round)}.`);
  const [cap, each] = amount(app, app.cap_watts);
  return [
    el(
      "dl.facts-of-app",
      {},
      fact(view.past?.apps ? `Cap in round ${whole(record.round)}` : "Cap", el("b", {}, cap), each, app.size > 1 && !hasKinds(app) && ", as a mean"),
      fact("Why", sentence(app.reason), app.stale && `. Its count is stale: ${app.stale_reason}`),
      standing(app),
      devices(app, status, zonesByApp(status).get(name) ?? []),
    ),
    record.step_watts > 0 && curves(app),
  ];
}
