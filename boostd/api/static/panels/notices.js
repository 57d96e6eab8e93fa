// The top of the page: whether what follows can be believed, and what is wrong.

import { el } from "../dom.js";
import { duration, fewOf, pill, shortened, sum, watts, whole } from "../format.js";
import { isHeldUp } from "./budget.js";

const MOST_HOSTS_NAMED = 5;
const CONTACT = {
  waiting: ["plain", "Connecting"],
  live: ["good", "Live"],
  stalled: ["bad", "Stalled"],
  lost: ["bad", "No answer"],
};

export function headline({ status, contact }) {
  const facts = status && `Round ${whole(status.round)} · ${status.rule} · every ${duration(status.round_seconds)}`;
  const isWaiting = contact === "live" && status.fleet && (status.fleet.leader_is_late || !status.fleet.leader);
  return [el("span.facts", {}, facts), isWaiting ? pill("warn", "No decisions") : pill(...CONTACT[contact])];
}

export function title({ status, contact }) {
  if (contact !== "live") return `${CONTACT[contact][1]} · boostd`;
  return status.faults.length ? `(${status.faults.length}) boostd` : "boostd";
}

/** The daemon puts commands between backquotes. */
function notice(tone, lead, words) {
  const parts = words.split(/`([^`]+)`/).map((part, index) => (index % 2 ? el("code", {}, part) : part));
  return el(`p.notice.${tone}`, {}, el("strong", {}, el("bdi", {}, lead)), " ", parts);
}

function simulation({ simulated, fleet, zones }) {
  const hosts = fleet?.hosts.filter((host) => host.packages > 0) ?? [];
  const some = sum(hosts, (host) => host.simulated);
  if (some > 0 && some < hosts.length) {
    const lead = `The devices are simulated on ${whole(some)} of ${whole(hosts.length)} hosts.`;
    return notice("info", lead, "No hardware is capped or measured there.");
  }
  const lead = zones.some((zone) => zone.kind === "gpu") ? "RAPL and the GPUs are simulated." : "RAPL is simulated.";
  return (simulated || some > 0) && notice("info", lead, "No hardware is capped or measured.");
}

function cuts(status, view) {
  const limitsByName = new Map(status.limits.map((limit) => [limit.name.split("/")[0], limit]));
  const one = (cut) => {
    const from = limitsByName.get(cut.limit)?.configured_watts;
    const what = cut.limit === "budget" ? "The budget" : `The limit “${cut.limit}”`;
    const by = cut.name === "unnamed" ? "" : ` by ${cut.scheduled ? "the window " : ""}“${cut.name}”`;
    const undo = `it is undone with \`boostd budget --undo${by && " --name NAME"}\``;
    const lead = `${what} is cut ${from ? `from ${watts(from)} ` : ""}to ${cut.to_base ? "base" : watts(cut.watts)}${by}`;
    return notice("warn", lead, `until ${cut.ends_at ? new Date(cut.ends_at).toLocaleString() : undo}.`);
  };
  const hosts = status.budget_blocked_by;
  const blocked = hosts.length ? ` It is held up by ${fewOf(hosts, MOST_HOSTS_NAMED)}.` : "";
  const [shown, more] = shortened(view, "cuts", status.cuts, 4);
  return [
    shown.map(one),
    more,
    isHeldUp(status) &&
      notice("bad", "The cut is not in force yet.", `The budget is still ${watts(status.budget_watts)}.${blocked}`),
  ];
}

/** A lease takes many rounds to end, and until then a dead host or leader is only silent. */
function silence({ fleet }) {
  if (!fleet?.connected) return false;
  const late = fleet.hosts.filter((host) => host.present && !host.reporting).map((host) => host.name);
  if (fleet.leader_is_late || !fleet.leader) {
    return notice("warn", "No leader is deciding.", "The caps stay as they are until another host takes over.");
  }
  return late.length > 0 && notice("warn", `No report from ${fewOf(late, MOST_HOSTS_NAMED)}.`, "Their watts stay counted.");
}

export function notices({ status, contact, answeredAt }, view) {
  const since = answeredAt ? `What you see is from ${answeredAt.toLocaleString()}. ` : "";
  const [faults, more] = shortened(view, "faults", status?.faults ?? [], 4);
  return [
    contact === "lost" &&
      notice("bad", "boostd is not answering.", since + "See `systemctl status boostd`. This page keeps asking."),
    contact === "stalled" &&
      notice("bad", "The loop has stalled.", "boostd answers, but finishes no round, so the caps stay as they are."),
    status?.fleet?.connected === false &&
      notice("bad", "This host is cut off from etcd.", "Its devices go to base, and its view of the fleet is old."),
    status?.fleet?.partial && notice("info", "Only some hosts are listed.", "The rest are being fetched."),
    status && silence(status),
    status && cuts(status, view),
    status && simulation(status),
    status?.dry_run && notice("info", "This is a dry run.", "No cap is written; the caps shown are what would be."),
    status?.watch_only && notice("info", "boostd is only watching.", "It meters and plans, but writes no cap and holds no limit."),
    faults.map((fault) => notice(fault.severity === "error" ? "bad" : "warn", `${fault.subject}:`, fault.message)),
    more,
  ];
}
