// The applications: a row for each.

import { el, named } from "../dom.js";
import { byName, change, count, isTroubled, notKnown, sentence, shortened, zonesByApp } from "../format.js";
import { appDetail, isBehind } from "./app_detail.js";
import { boostColumns } from "./boost_columns.js";
import { wattColumns } from "./watt_columns.js";

const FIRST_ROWS = 25;

/** Each gives a rank that sorts upwards. What is not known comes last. */
const ORDERS = {
  name: () => 0,
  cap: (app) => -app.cap_watts,
  trouble: (app, zones) => -(2 * zones.some(isTroubled) + (app.stale || app.pinned === false || isBehind(app))),
  standing: (app) => app.standing ?? Number.MAX_VALUE,
  estimate: (app) => (app.known ? -app.speedup : 0),
  share: (app) => -app.boost_share,
  gain: (app) => (app.known ? app.realised_speedup : Number.MAX_VALUE),
};

const ORIGINS = { http: "added by HTTP", cgroup: "found by cgroup", package: "a device by itself" };

function about(app) {
  const tasks = app.has_counter ? count(app.tasks, "task") : app.origin !== "package" && "no counter";
  return [app.user, tasks, app.origin_note ?? ORIGINS[app.origin]].filter(Boolean).join(" · ");
}

function measuredColumn({ baseline }) {
  const cell = ({ measured_gain: gain, has_counter }) =>
    gain
      ? [el("b", {}, change(gain.ratio)), el("small.toned.plain", {}, `${change(gain.low)} to ${change(gain.high)}`)]
      : notKnown(has_counter ? undefined : "–");
  const help = `Its counted pace under the rule, against that under ${baseline}, with a 90% interval`;
  return { key: "measured", name: "Measured gain", help, cell };
}

function matching(apps, { filter, order }, stateWord, zonesOf) {
  const words = filter.toLowerCase().split(/\s+/);
  const text = (app) =>
    [app.name, app.user, stateWord(app), ORIGINS[app.origin], app.has_counter ? "" : "no counter", app.limit]
      .concat(app.hosts, app.zones)
      .join(" ");
  const rank = (app) => ORDERS[order](app, zonesOf.get(app.name) ?? []);
  return apps
    .filter((app) => words.every((word) => text(app).toLowerCase().includes(word)))
    .sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
}

export function applications(feed, view) {
  const { status } = feed;
  if (!status.apps.length) return el("p.note", {}, "There are none yet. Add an [[apps]] table to the config, and reload.");
  const { columns, legend, stateWord } = (status.step_watts ? wattColumns : boostColumns)(feed, view);
  if (status.trial) columns.push(measuredColumn(status.trial));
  const found = matching(status.apps, view, stateWord, zonesByApp(status));
  const [apps, more] = shortened(view, "apps", found, FIRST_ROWS);
  const picked = found.find((app) => app.name === view.app);
  if (picked && !apps.includes(picked)) apps.push(picked); // it may have slipped down the order
  if (!apps.length) return el("p.note", {}, "No application matches the filter.");
  const head = ({ key, name, help }) => el(`th.${key}`, { scope: "col", title: help }, name);
  const cell = (app, column) =>
    el(
      `td.${column.key}`,
      { "data-label": column.name, title: column.key === "state" && (app.stale_reason ?? app.reason) },
      column.cell(app),
    );
  const row = (app) => [
    el(
      `tr.${app === picked ? "is-picked" : ""}`,
      { "data-app": app.name },
      el(
        "th",
        { scope: "row" },
        el("button.pick", { "data-focus-key": app.name, "aria-pressed": String(app === picked) }, named(app.name)),
        el("small.about", {}, el("bdi", {}, about(app))),
        status.step_watts > 0 && el("small.reason", {}, sentence(app.reason)),
      ),
      columns.map((column) => cell(app, column)),
    ),
    app === picked && el("tr.picked-app", {}, el("td", { colspan: columns.length + 1 }, appDetail(app.name, status, view))),
  ];
  return [
    el(
      "table",
      {},
      el("thead", {}, el("tr", {}, [{ key: "app", name: "Application" }, ...columns].map(head))),
      el("tbody", {}, apps.map(row)),
    ),
    more,
    el("p.legend", {}, legend),
  ];
}

export function jobsLeftOut(status, view) {
  if (!status.jobs_left_out?.length) return [];
  const [jobs, more] = shortened(view, "jobs", status.jobs_left_out, 5);
  return [
    el("h2", {}, "Jobs that do not take part"),
    el("ul", {}, jobs.map((job) => el("li", {}, el("b", {}, el("bdi", {}, job.name)), el("span.note", {}, `: ${job.reason}`)))),
    more,
  ];
}
