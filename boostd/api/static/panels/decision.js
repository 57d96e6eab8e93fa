// Why a round chose as it did.

import { el, named } from "../dom.js";
import { bar, byName, cardHead, most, percent, rough, sentence, shortened, whole } from "../format.js";
import { appDetail } from "./app_detail.js";

// About as many as fit beside the table of applications.
const firstClaims = (apps) => Math.min(18, Math.max(6, Math.floor(0.7 * apps)));

const RULES = {
  "linear-greedy": "A boost goes where it adds most, relative to what the application has had so far.",
  greedy: "A boost goes where it leaves Nash welfare highest after this round.",
  update: "The boosts are drawn from the policy that is best if the future is like the rounds so far.",
  stochastic: "A boost goes where it adds most, at prices that rise for whoever has had little.",
  lookahead: "A boost goes where it adds most, counting what the application has had and is likely to get.",
  "round-robin": "The applications take turns, whatever a boost is worth to them.",
  utilitarian: "A boost goes where it adds most in this round, with no thought for fairness.",
};

const RULES_IN_WATTS = {
  "linear-greedy": "Each watt goes where it adds most, relative to what the application has had so far.",
  greedy: "The caps are those that leave Nash welfare highest after this round.",
  update: "The caps are drawn from the policy that is best if the future is like the rounds so far.",
  stochastic: "Each watt goes where it adds most, at prices that rise for whoever has had little.",
  lookahead: "Each watt goes where it adds most, counting what the application has had and is likely to get.",
  "round-robin": "The applications take turns, whatever power is worth to them.",
  utilitarian: "Each watt goes where it adds most in this round, with no thought for fairness.",
  even: "Every device is equally far up its range, as far as the limits allow.",
  demand: "The caps follow what each device draws.",
};

function grounds(app, utility) {
  if (!app.eligible || app.idle || app.chosen !== app.boosted) return sentence(app.reason);
  if (!app.known) return "Not known yet: its claim is a first guess";
  const unit = utility === "work" ? "s of work" : "tasks";
  return [
    `${app.boosted ? "Adds" : "Would add"} ~${rough(app.boost_value - app.base_value)} to its ${rough(app.accrued)} ${unit}`,
    app.weight !== 1 && `, at weight ${rough(app.weight)}`,
    app.size > 1 && `, for ${app.size} boosts`,
  ];
}

function steps(round, latest, isPast) {
  const step = (to, label, words, disabled) =>
    el("button", { "data-round": to, "aria-label": label, title: label, disabled: disabled && "" }, words);
  return el(
    "div.controls",
    {},
    step(round - 1, "Earlier round", "‹", round <= 1),
    step(round + 1, "Later round", "›", round >= latest),
    step("latest", "Follow the latest round", "Latest", !isPast),
  );
}

function claims(record, status, view) {
  const strength = (app) => (app.eligible && !app.idle ? (app.priority ?? 0) : 0);
  const ranked = record.apps.toSorted(
    (a, b) => b.chosen - a.chosen || b.eligible - a.eligible || strength(b) - strength(a) || byName(a.name, b.name),
  );
  const top = most(ranked, strength);
  const [apps, more] = shortened(view, "claims", ranked, firstClaims(ranked.length));
  const claim = (app, index) => [
    !app.chosen && (index === 0 || apps[index - 1].chosen) && el("li.cut", {}, "Left at base"),
    el(
      "li.claim",
      {},
      named(app.name),
      app.known && strength(app) > 0 && [
        bar(strength(app), top, app.chosen ? "boost" : "base"),
        el("b", { title: "Its claim, beside the strongest" }, percent(strength(app) / top)),
      ],
      el("small", {}, grounds(app, status.utility)),
    ),
  ];
  return [el("ul.claims", {}, apps[0]?.chosen && el("li.cut.boost", {}, "Chosen"), apps.map(claim)), more];
}

/** The application that is picked, or else one that has a curve to show. */
function pickedApp(record, status, view) {
  const alphabetical = record.apps.toSorted((a, b) => byName(a.name, b.name));
  const name = view.app ?? (alphabetical.find((app) => app.known) ?? alphabetical[0])?.name;
  return name != null && [el("h3.cut", {}, named(name)), appDetail(name, status, view)];
}

export function decision(status, view) {
  const record = view.past ?? status;
  const head = cardHead(`Why round ${whole(record.round)}`, steps(record.round, status.round, view.past));
  if (record.unanswered) return [head, el("p.note", {}, "boostd is not answering, so this round cannot be fetched yet.")];
  if (!record.apps) return [head, el("p.note", {}, "The history does not have this round.")];
  if (!record.round) return [head, el("p.note", {}, "Nothing has been decided yet.")];
  const [rules, explain] = record.step_watts ? [RULES_IN_WATTS, pickedApp] : [RULES, claims];
  const how = record.trial?.on_baseline
    ? `To measure the gain, this round is spent on ${record.trial.baseline}, and the rule only watches.`
    : rules[record.rule];
  return [
    head,
    el("p.note", {}, record.time && `Decided at ${new Date(record.time).toLocaleTimeString()}. `, how),
    explain(record, status, view),
  ];
}
