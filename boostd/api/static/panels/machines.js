// Where the power goes: one host's devices, or a fleet's hosts with their devices and tokens.

import { el, named } from "../dom.js";
import { appsOn, bar, byName, cardHead, count, deviceName, fewOf, most, pill, shortened, sum, watts, whole } from "../format.js";
import { zoneTones } from "./budget.js";

const FIRST_PACKAGES = 24;
const FIRST_HOSTS = 12;

/** Where all fit they keep their places. Otherwise those most worth a look come first. */
function ordered(items, room, interest) {
  const rank = (item) => (items.length > room ? interest(item) : 0);
  return items.toSorted((a, b) => rank(b) - rank(a) || byName(a.name, b.name));
}

/** A function that draws a package. A fleet's hosts may differ, so all share the widest range. */
function zoneTiles(status) {
  const toneOf = zoneTones(status);
  const topWatts = Math.max(status.boost_watts, most(status.zones, (zone) => zone.cap_watts));
  return (zone) =>
    el(
      `li.zone.${toneOf(zone)}`,
      {},
      el(
        "span.owner",
        {},
        zone.app == null ? "No owner" : named(fewOf(appsOn(zone), 2)),
        zone.cap_known
          ? el("b", {}, watts(zone.cap_watts))
          : el("b", { title: `Counted as ${watts(zone.cap_watts)}` }, "unknown"),
      ),
      bar(zone.cap_watts, topWatts, toneOf(zone)),
      el("small", { title: zone.name }, deviceName(zone.name)),
      el(
        "small",
        { title: "What it drew in the last round, under the cap that it had then" },
        zone.power_watts == null ? "no reading" : `drew ${watts(zone.power_watts)}`,
      ),
    );
}

export function packages(status, view) {
  if (status.fleet?.hosts.length || !status.zones.length) return [];
  const toneOf = zoneTones(status);
  const interest = (zone) => ["base", "boost", "bad"].indexOf(toneOf(zone));
  const [zones, more] = shortened(view, "packages", ordered(status.zones, FIRST_PACKAGES, interest), FIRST_PACKAGES);
  return [
    cardHead(status.zones.every((zone) => zone.kind === "package") ? "Packages" : "Devices", el("span.note", {}, "Each one's cap now, and what it drew in the last round, under the cap that it had then")),
    el("ul.tiles", {}, zones.map(zoneTiles(status))),
    more,
  ];
}

function hostState(host, { fleet: { leader }, budget_blocked_by }) {
  if (!host.present) return pill("bad", "gone");
  if (budget_blocked_by.includes(host.name)) return pill("bad", "blocks the cut");
  if (!host.reporting) return pill("warn", "late");
  return host.name === leader ? pill("info", "leader") : pill("quiet", "reporting");
}

/** Always one line, so that the page does not jump as tokens move. */
function tokenLine(tokens) {
  if (!tokens.length) return el("p.token.plain", {}, "No token");
  const fate = ["stranded", "recalled"].find((flag) => tokens.some((token) => token[flag]));
  const title = tokens.map((token) => `${token.app} on ${token.zone}`).join("\n");
  const tone = fate === "stranded" ? "bad" : "boost";
  return el(`p.token.${tone}`, { title }, count(tokens.length, "token"), fate && `, ${fate}`);
}

function countedLine(tokens, host) {
  const stranded = tokens.some((token) => token.stranded);
  return el(`p.token.${stranded ? "bad" : "plain"}`, {}, `${watts(host.counted_watts)} counted`, stranded && ", stranded");
}

export function fleet(status, view) {
  if (!status.fleet) return [];
  const { name, host: here, leader, summary, tokens } = status.fleet;
  const zonesOf = Map.groupBy(status.zones, (zone) => zone.host);
  const tokensOf = Map.groupBy(tokens, (token) => token.host);
  const interest = (host) =>
    8 * status.budget_blocked_by.includes(host.name) + 4 * !host.present + 2 * !host.reporting + (host.tokens > 0);
  const [hosts, more] = shortened(view, "hosts", ordered(status.fleet.hosts, FIRST_HOSTS, interest), FIRST_HOSTS);
  const zoneTile = zoneTiles(status);
  const hostTile = (host) =>
    el(
      `li.host.${host.present ? "" : "gone"}`,
      {},
      el("h3", {}, named(host.name), hostState(host, status)),
      el("ul", {}, (zonesOf.get(host.name) ?? []).map(zoneTile)),
      (status.step_watts ? countedLine : tokenLine)(tokensOf.get(host.name) ?? [], host),
    );
  const late = sum(status.fleet.hosts, (host) => host.present && !host.reporting);
  const strandedWatts = sum(tokens, (token) => (token.stranded ? token.watts : 0));
  const facts = [
    leader == null || status.fleet.leader_is_late ? pill("bad", leader == null ? "No leader" : "The leader is silent") : el("span", {}, "Led by ", named(leader)),
    el("span", {}, `${whole(summary.hosts_present - late)} of ${count(summary.hosts, "host")} reporting`),
    status.step_watts
      ? el("span", {}, `${watts(status.cap_watts)} of ${watts(status.budget_watts)} counted`)
      : el("span", {}, `${whole(summary.tokens)} of ${count(status.boosts, "token")} out`),
    summary.tokens_stranded > 0 && pill("bad", `${status.step_watts ? watts(strandedWatts) : count(summary.tokens_stranded, "boost")} kept for hosts that are gone`),
    el("span", {}, "Seen from ", named(here)),
  ];
  return [
    cardHead(["Fleet “", named(name), "”"], el("p.legend", {}, facts)),
    el("ul.tiles", {}, hosts.map(hostTile)),
    more,
  ];
}
