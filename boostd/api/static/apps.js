// The applications: a row for each, with its timeline of boosts.

import { el, named } from "./dom.js";
import { TIMELINE_ROUNDS } from "./feed.js";
import { bar, byName, most, percent, pill, portion, shortened, swatch, times, whole } from "./format.js";

const FIRST_ROWS = 25;

const ORDERS = {
  name: () => 0,
  boosted: (app) => -app.boosted,
  trouble: (app) => -(app.stale || app.pinned === false),
  estimate: (app) => -app.speedup,
  share: (app) => -app.boost_share,
  gain: (app) => app.realised_speedup,
};

function state(app) {
  if (app.boosted) return ["boost", "boosted"];
  if (app.stale) return ["bad", "stale"];
  if (app.finished) return ["plain", "finished"];
  if (app.pinned === false) return ["warn", "unpinned"];
  return app.idle ? ["plain", "idle"] : ["quiet", "base"];
}

function timeline(app, feed, view) {
  const paths = { base: "", stale: "", boosted: "" };
  let boosts = 0;
  for (let place = 0; place < TIMELINE_ROUNDS; place++) {
    const round = feed.timeline.get(feed.firstRound + place);
    if (!round) continue;
    const kind = ["boosted", "stale"].find((flag) => round[flag].has(app.name)) ?? "base";
    paths[kind] += kind === "boosted" ? `M${place} 1h.8v8h-.8z` : `M${place} 4h.8v2h-.8z`;
    boosts += kind === "boosted";
  }
  const label = `Boosted in ${boosts} of the last ${TIMELINE_ROUNDS} rounds`;
  return el(
    "svg.timeline",
    { viewBox: `0 0 ${TIMELINE_ROUNDS} 10`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    el("path.picked", { d: view.past ? `M${view.past.round - feed.firstRound - 0.2} 0h1.2v10h-1.2z` : "" }),
    Object.entries(paths).map(([kind, d]) => el(`path.${kind}`, { d })),
  );
}

function estimate(app, top) {
  const [low, high] = [app.speedup_low ?? app.speedup, app.speedup_high ?? app.speedup];
  const at = (speedup) => portion(speedup - 1, top - 1);
  return el(
    "span.measure",
    { title: app.speedup_low == null ? null : `Most likely between ${times(low, 1)} and ${times(high, 1)}` },
    el("b", {}, times(app.speedup, 1)),
    el(
      "span.interval",
      {},
      el("i", { style: `left: ${at(low)}; right: calc(100% - ${at(high)})` }),
      el("u", { style: `left: ${at(app.speedup)}` }),
    ),
  );
}

function matching(apps, { filter, order }) {
  const words = filter.toLowerCase().split(/\s+/);
  const text = (app) => [app.name, state(app)[1], ...app.hosts].join(" ").toLowerCase();
  const rank = ORDERS[order];
  return apps
    .filter((app) => words.every((word) => text(app).includes(word)))
    .sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
}

const COLUMNS = [
  ["Application", null],
  ["State", null],
  [`Last ${TIMELINE_ROUNDS} rounds`, "Oldest on the left"],
  ["A boost gives", "Its estimated pace when boosted, over its pace at base, with an 80% interval"],
  ["Share", "The share of its time that it has been boosted"],
  ["Gained", "Its work so far, over what it would have done at base"],
];

export function applications(feed, view) {
  const all = feed.status.apps;
  if (!all.length) return el("p.note", {}, "There are none yet. Add an [[apps]] table to the config, and reload.");
  const [apps, more] = shortened(view, "apps", matching(all, view), FIRST_ROWS);
  if (!apps.length) return el("p.note", {}, "No application matches the filter.");
  const topSpeedup = Math.ceil(Math.max(2, 1.2 * most(all, (app) => app.speedup)));
  const topShare = most(all, (app) => app.boost_share);
  const row = (app) =>
    el(
      "tr",
      {},
      el("th", { scope: "row" }, named(app.name), el("small", {}, `${whole(app.tasks)} tasks`)),
      el("td", { title: app.stale_reason ?? app.reason }, pill(...state(app))),
      el("td", {}, timeline(app, feed, view)),
      el("td", { "data-label": "A boost gives" }, estimate(app, topSpeedup)),
      el(
        "td",
        { "data-label": "Share" },
        el("span.measure", {}, el("b", {}, percent(app.boost_share)), bar(app.boost_share, topShare, "boost")),
      ),
      el("td", { "data-label": "Gained" }, el("b", {}, times(app.realised_speedup))),
    );
  return [
    el(
      "table",
      {},
      el("thead", {}, el("tr", {}, COLUMNS.map(([name, title]) => el("th", { scope: "col", title }, name)))),
      el("tbody", {}, apps.map(row)),
    ),
    more,
    el(
      "p.legend",
      {},
      [swatch("boost", "Boosted"), swatch("track", "At base"), swatch("bad", "No fresh count")],
      el("span.push", {}, "Pick a round in a timeline to see why."),
    ),
  ];
}
