// Where the power goes: one host's packages, or a fleet's hosts with their packages and tokens.

import { el, named } from "./dom.js";
import { bar, byName, cardHead, count, pill, shortened, watts, whole } from "./format.js";
import { zoneTone } from "./overview.js";

const FIRST_PACKAGES = 24;
const FIRST_HOSTS = 12;

function zoneTile(zone, status) {
  return el(
    `li.zone.${zoneTone(zone)}`,
    {},
    el("span.owner", {}, zone.app == null ? "No owner" : named(zone.app), el("b", {}, watts(zone.cap_watts))),
    bar(zone.cap_watts, status.boost_watts, zoneTone(zone)),
    el("small", {}, zone.name),
    el("small", { title: "Over the round before this one" }, `drew ${watts(zone.power_watts)}`),
  );
}

export function packages(status, view) {
  if (status.fleet?.hosts.length || !status.zones.length) return [];
  const troubleFirst = status.zones.toSorted((a, b) => (zoneTone(b) === "bad") - (zoneTone(a) === "bad"));
  const [zones, more] = shortened(view, "packages", troubleFirst, FIRST_PACKAGES);
  return [
    cardHead("Packages", el("span.note", {}, "Each one's cap now, and what it drew in the round before")),
    el("ul.tiles", {}, zones.map((zone) => zoneTile(zone, status))),
    more,
  ];
}

function hostState(host, { leader }) {
  if (!host.present) return pill("bad", "gone");
  if (!host.reporting) return pill("warn", "late");
  return host.name === leader ? pill("info", "leader") : pill("quiet", "reporting");
}

function tokenLine(token) {
  const fate = token.stranded ? "Stranded token" : token.recalled ? "Recalled token" : "Token";
  return el(`p.token.${token.stranded ? "bad" : "boost"}`, {}, `${fate} for `, named(token.app), ` on ${token.zone}`);
}

export function fleet(status, view) {
  if (!status.fleet) return [];
  const { name, host: here, leader, summary, tokens } = status.fleet;
  const zonesOf = Map.groupBy(status.zones, (zone) => zone.host);
  const tokensOf = Map.groupBy(tokens, (token) => token.host);
  // Where all are shown they keep their places. Otherwise those worth a look come first.
  const crowded = status.fleet.hosts.length > FIRST_HOSTS;
  const rank = (host) => (crowded ? 4 * !host.present + 2 * !host.reporting + (host.tokens > 0) : 0);
  const ranked = status.fleet.hosts.toSorted((a, b) => rank(b) - rank(a) || byName(a.name, b.name));
  const [hosts, more] = shortened(view, "hosts", ranked, FIRST_HOSTS);
  const hostTile = (host) =>
    el(
      `li.host.${host.present ? "" : "gone"}`,
      {},
      el("h3", {}, named(host.name), hostState(host, status.fleet)),
      el("ul", {}, (zonesOf.get(host.name) ?? []).map((zone) => zoneTile(zone, status))),
      (tokensOf.get(host.name) ?? []).map(tokenLine),
    );
  const facts = [
    leader == null ? pill("bad", "No leader") : el("span", {}, "Led by ", named(leader)),
    el("span", {}, `${whole(summary.hosts_present)} of ${count(summary.hosts, "host")} present`),
    el("span", {}, `${whole(summary.tokens)} of ${count(status.boosts, "token")} out`),
    summary.tokens_stranded > 0 && pill("bad", `${whole(summary.tokens_stranded)} stranded`),
    el("span", {}, "Seen from ", named(here)),
  ];
  return [
    cardHead(["Fleet ", named(name)], el("p.legend", {}, facts)),
    el("ul.tiles", {}, hosts.map(hostTile)),
    more,
  ];
}
