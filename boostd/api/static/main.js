// Asks the daemon, draws the panels, and answers the controls.

import { el, show } from "./dom.js";
import { Feed, TIMELINE_ROUNDS } from "./feed.js";
import { applications, jobsLeftOut } from "./panels/apps.js";
import { budget } from "./panels/budget.js";
import { decision } from "./panels/decision.js";
import { fairness, gain } from "./panels/gain.js";
import { limits } from "./panels/limits.js";
import { fleet, packages } from "./panels/machines.js";
import { headline, notices, title } from "./panels/notices.js";

const POLL_MS = 1000;
const HIDDEN_POLL_MS = 30_000;

const feed = new Feed();
/** What the reader has chosen. `past` is the decision being explained, unless that is the latest; `app` is the one that is picked. */
const view = { filter: "", order: "name", more: {}, past: null, app: new URLSearchParams(location.search).get("app") };

function draw() {
  const { status } = feed;
  document.title = title(feed);
  document.body.dataset.contact = feed.contact;
  show("headline", headline(feed));
  show("notices", notices(feed, view));
  if (!status) return;
  document.querySelector("main").hidden = false;
  show("budget", budget(status));
  show("gain", gain(status));
  show("fairness", fairness(status));
  show("limits", limits(status, view));
  show("fleet", fleet(status, view));
  document.querySelector("#order [value=standing]").hidden = !status.step_watts;
  document.querySelector("#order [value=share]").hidden = Boolean(status.step_watts);
  show("apps", applications(feed, view));
  show("decision", decision(status, view));
  show("left-out", jobsLeftOut(status, view));
  show("packages", packages(status, view));
  show("matrix", feed.matrixRound && el("a", { href: `v1/rounds/${feed.matrixRound}/matrix` }, "Valuation matrix"));
  show("version", `boostd ${status.version}`);
}

/** A hidden tab asks seldom: enough to keep its title true. */
function pause() {
  return new Promise((resolve) => {
    document.onvisibilitychange = resolve;
    setTimeout(resolve, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
  });
}

async function follow() {
  try {
    const session = feed.status?.session;
    await feed.refresh();
    if (session && feed.status.session !== session) await explain("latest");
    else if (view.past?.unanswered && feed.contact !== "lost") await explain(view.past.round);
    draw();
    if (feed.contact === "lost" || document.hidden) return;
    if ((await Promise.all([feed.catchUp(), feed.checkMatrix()])).includes(true)) draw();
  } finally {
    pause().then(follow);
  }
}

let wantedRound = "latest";

async function explain(round) {
  wantedRound = round;
  const past = round === "latest" ? null : await feed.decision(Number(round));
  if (wantedRound !== round) return; // a later click has overtaken this one
  view.past = past;
  draw();
}

/** A narrow page explains under the row itself, and a wide one beside the table. */
function bringIntoView() {
  const underRow = document.querySelector("tr.picked-app");
  (underRow?.checkVisibility() ? underRow : document.getElementById("decision")).scrollIntoView({ block: "nearest" });
}

document.addEventListener("click", ({ target, clientX }) => {
  const { more, round } = target.closest("button")?.dataset ?? {};
  const strip = target.closest(".timeline")?.getBoundingClientRect();
  const app = target.closest("[data-app]")?.dataset.app;
  if (app != null) {
    view.app = app;
    history.replaceState(null, "", `?${new URLSearchParams({ app })}`); // so that its owner can keep the link
  }
  if (more) {
    view.more[more] = (view.more[more] ?? 0) + 1;
    draw();
  } else if (round) {
    explain(round);
  } else if (strip) {
    const picked = feed.firstRound + Math.floor((TIMELINE_ROUNDS * (clientX - strip.left)) / strip.width);
    if (feed.timeline.get(picked)) {
      explain(picked).then(bringIntoView);
    }
  } else if (app != null) {
    draw();
    bringIntoView();
  }
});

for (const name of ["filter", "order"]) {
  const control = document.getElementById(name);
  view[name] = control.value; // a browser may keep it across a reload
  control.oninput = control.onchange = () => {
    view[name] = control.value;
    draw();
  };
}

draw();
follow();
