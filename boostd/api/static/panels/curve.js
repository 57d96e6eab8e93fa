// An application's learnt curve: its speed at each cap, against its speed at the even split.

import { el } from "../dom.js";
import { most, portion, sentence, times, watts } from "../format.js";

// A wide interval is cut off here, so that it does not flatten every curve.
const MOST_SPEED = 3;

export function whyNoCurve(app) {
  if (!app.has_counter) return "no counter";
  return app.known ? "too many to keep" : "not known yet";
}

/** Bounds that hold all these applications' curves, so that their slopes can be compared. */
export function curveScale(apps) {
  const curves = apps.map((app) => app.curve).filter(Boolean);
  const learnt = curves.filter((curve) => curve.speed);
  const left = Math.min(...curves.flatMap((curve) => [curve.watts[0], curve.even_watts]));
  return {
    left,
    right: Math.max(left + 1, most(curves, (curve) => Math.max(curve.watts.at(-1), curve.even_watts))),
    bottom: Math.floor(4 * Math.min(0.75, ...learnt.map((curve) => Math.min(...curve.speed_low)))) / 4,
    top: Math.ceil(4 * Math.min(MOST_SPEED, Math.max(1.25, most(learnt, (curve) => Math.max(...curve.speed_high))))) / 4,
  };
}

function chosenRung({ curve, chosen_watts }) {
  return Math.max(0, curve.watts.findLastIndex((cap) => cap <= (curve.chosen_watts ?? chosen_watts) + 1e-6));
}

export function curveChart(app, { left, right, bottom, top }) {
  const { curve } = app;
  const x = (cap) => ((100 * (cap - left)) / (right - left)).toFixed(1);
  const y = (speed) => ((100 * (top - Math.min(speed, top))) / (top - bottom)).toFixed(1);
  const points = (speeds) => speeds.map((speed, rung) => `${x(curve.watts[rung])} ${y(speed)}`);
  return el(
    "svg.curve",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": curveInWords(app) },
    el("path.even", { d: `M${x(curve.even_watts)} 0V100` }),
    el("path.level", { d: `M0 ${y(1)}H100` }),
    el("path.band", { d: `M${[...points(curve.speed_high), ...points(curve.speed_low).reverse()].join("L")}z` }),
    el("path.speed", { d: `M${points(curve.speed).join("L")}` }),
    el("path.chosen", { d: `M${points(curve.speed)[chosenRung(app)]}h.01` }),
  );
}

function curveInWords(app) {
  const { watts: caps, speed, speed_low: low, speed_high: high, even_watts: even } = app.curve;
  const rung = chosenRung(app);
  const interval = `most likely ${times(low[rung])} to ${times(high[rung])}`;
  return `At ${watts(caps[rung])}, an estimated ${times(speed[rung])} its speed at the even split's ${watts(even)}: ${interval}.`;
}

function whatIsMissing(app) {
  if (!app.has_counter) return "It has no counter, so it is judged by its draw and by what the others have shown.";
  if (app.known) return "With this many applications, their curves are not kept.";
  return `Its curve is not known yet. ${sentence(app.unknown_reason ?? "it has had no round yet")}.`;
}

/** The same chart, large and with its axes. */
export function curveFigure(app) {
  if (!app.curve?.speed) return el("p.note.no-curve", {}, whatIsMissing(app));
  const scale = curveScale([app]);
  const { left, right, bottom, top } = scale;
  const speedMark = (speed) => el("small.y", { style: `bottom: ${portion(speed - bottom, top - bottom)}` }, times(speed));
  const capMark = (cap) => el("small.x", { style: `left: ${portion(cap - left, right - left)}` }, watts(cap));
  const even = app.curve.even_watts;
  const hasRoom = Math.min(even - left, right - even) > (right - left) / 5;
  return [
    el("div.axes", {}, curveChart(app, scale), [bottom, 1, top].map(speedMark), [left, right].map(capMark), hasRoom && capMark(even)),
    el("p.note", {}, curveInWords(app)),
  ];
}
