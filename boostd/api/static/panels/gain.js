// What has it gained, and is it fair? Only what rests on counted work is shown.

import { el, named } from "../dom.js";
import { cardHead, change, count, figure, most, pill, portion, times, whole } from "../format.js";

const MOST_COLUMNS = 40;

const notKnownYet = () => el("p.figure.unknown", {}, el("strong", {}, "Not known yet"));
const estimated = () => pill("quiet", "estimated");

function whatIsMissing({ apps, step_watts }) {
  if (apps.length && !apps.some((app) => app.has_counter)) {
    return "No application has a counter, so there is no work to compare.";
  }
  if (!step_watts) return "It takes counted work both boosted and at base.";
  const causes = Map.groupBy(apps.filter((app) => app.has_counter && app.unknown_reason), (app) => app.unknown_reason);
  const [commonest] = [...causes].sort(([, a], [, b]) => b.length - a.length);
  return commonest ? `The commonest cause, for ${count(commonest[1].length, "application")}: “${commonest[0]}”.` : "No curve is known.";
}

function estimatedGain(status) {
  if (!status.welfare_known) return [cardHead("Gain"), notKnownYet(), el("p.note", {}, whatIsMissing(status))];
  const unknown = status.apps.filter((app) => !app.known).length;
  return [
    cardHead("Gain", estimated()),
    figure(change(status.welfare), "work done"),
    el(
      "p.note",
      {},
      `Against ${status.step_watts ? "the even split" : "leaving every package at base"}: `,
      "the weighted geometric mean, from progress and boostd's own estimates.",
      unknown > 0 && ` It counts no gain for ${count(unknown, "application")} not known yet.`,
    ),
  ];
}

function measuredGain({ trial, welfare, welfare_known, step_watts }) {
  const { gain: measured, baseline, apps_without_counter: uncounted } = trial;
  return [
    cardHead("Gain", pill(measured ? "info" : "quiet", measured ? "measured" : "measuring")),
    measured ? figure(change(measured.ratio), `over ${baseline}`) : notKnownYet(),
    measured && el("p", {}, `90% interval: ${change(measured.low)} to ${change(measured.high)}`),
    measured && measured.low < 1 && measured.high > 1 && el("p.note", {}, "So far, it could be a gain or a loss."),
    el(
      "p.note",
      {},
      `From ${count(trial.rule_blocks, "block")} of time on the rule and ${whole(trial.baseline_blocks)} on ${baseline}.`,
      uncounted > 0 && ` It leaves out ${count(uncounted, "application")} with no counter.`,
      welfare_known && ` Estimated: ${change(welfare)} over ${step_watts ? "the even split" : "staying at base"}.`,
    ),
  ];
}

export const gain = (status) => (status.trial ? measuredGain(status) : estimatedGain(status));

export function fairness({ apps, step_watts }) {
  const gainOf = (app) => (step_watts ? (app.standing ?? app.realised_speedup) : app.realised_speedup);
  if (!apps.length) return [cardHead("Fairness"), el("p.note", {}, "There is nobody to share between yet.")];
  const ranked = apps.filter((app) => app.known).sort((a, b) => gainOf(a) - gainOf(b));
  if (!ranked.length) {
    return [cardHead("Fairness"), notKnownYet(), el("p.note", {}, "It compares the applications' gains.")];
  }
  const inWords = (app) => (step_watts ? change : times)(gainOf(app));
  const columns = Math.min(ranked.length, MOST_COLUMNS);
  const sample = (_, index) => ranked[Math.round((index * (ranked.length - 1)) / Math.max(1, columns - 1))];
  // Against the even split some lose, so the columns rise and fall from it.
  const origin = step_watts ? 1 : 0;
  const bottom = Math.min(origin, gainOf(ranked[0]));
  const span = Math.max(0.1, Math.max(origin, most(ranked, gainOf)) - bottom);
  const column = (app) => {
    const [from, size] = [Math.min(origin, gainOf(app)), Math.abs(gainOf(app) - origin)];
    const style = `height: ${portion(size, span)}; bottom: ${portion(from - bottom, span)}`;
    return el(`i.${from < origin ? "loss" : ""}`, { style, title: `${app.name}: ${inWords(app)}` });
  };
  const end = (app) => el("span.end", {}, named(app.name), el("span.value", {}, inWords(app)));
  const among = ranked.length < apps.length ? `for the least served of ${whole(ranked.length)} known` : "for the least served";
  return [
    cardHead("Fairness", estimated()),
    figure(inWords(ranked[0]), among),
    el("div.columns", { role: "img", "aria-label": "Each one's gain" }, Array.from({ length: columns }, sample).map(column)),
    el("p.legend.ends", {}, end(ranked[0]), ranked.length > 1 && end(ranked.at(-1))),
  ];
}
