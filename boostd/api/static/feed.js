// All that the page knows of the daemon, and how it asks.

export const TIMELINE_ROUNDS = 60;
const TIMEOUT_MS = 4000;
const MATRIX_CHECK_MS = 30_000;

async function ask(path, ...alsoFine) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok && !alsoFine.includes(response.status)) throw new Error("refused", { cause: response.status });
  return response.json();
}

/** By name, the little that a timeline needs of a round. */
function outline({ apps, even_watts }) {
  const brief = ({ boosted, stale, cap_watts, drawn_watts, fair_watts, curve }) => ({
    boosted, stale, cap_watts, drawn_watts, even_watts: fair_watts ?? curve?.even_watts ?? even_watts,
  });
  return new Map(apps.map((app) => [app.name, brief(app)]));
}

export class Feed {
  status = null;
  /** "waiting", "live", "stalled" (it answers, but finishes no round) or "lost". */
  contact = "waiting";
  answeredAt = null;
  /** By round: its outline, or null where the history does not have it. */
  timeline = new Map();
  /** A recent round whose valuation matrix is small enough to list, if there is one. */
  matrixRound = null;
  #matrixCheckedAt = -Infinity;

  get firstRound() {
    return this.status.round - TIMELINE_ROUNDS + 1;
  }

  /** One application in each round of the timeline, oldest first, with gaps where it is not known. */
  past(name) {
    return Array.from({ length: TIMELINE_ROUNDS }, (_, place) => this.timeline.get(this.firstRound + place)?.get(name));
  }

  async refresh() {
    try {
      const [status, health] = await Promise.all([ask("v1/status"), ask("healthz", 503)]);
      if (status.session !== this.status?.session || status.round < this.status.round) this.#forget();
      this.status = status;
      this.contact = health.ok ? "live" : "stalled";
      this.answeredAt = new Date();
    } catch {
      this.contact = "lost";
      return;
    }
    if (this.status.round > 0) this.timeline.set(this.status.round, outline(this.status));
    for (const round of this.timeline.keys()) {
      if (round < this.firstRound) this.timeline.delete(round);
    }
  }

  /** Fetch one page of the rounds that the timeline lacks, newest first. Resolves to whether any came. */
  async catchUp() {
    const missing = [];
    for (let round = this.status.round; round >= Math.max(1, this.firstRound); round--) {
      if (!this.timeline.has(round)) missing.push(round);
    }
    if (!missing.length) return false;
    const query = `before=${missing[0] + 1}&limit=${missing[0] - missing.at(-1) + 1}`;
    const page = await ask(`v1/rounds?${query}`).catch(() => null);
    if (!page) return false;
    for (const round of missing) {
      if (round >= (page.next_before ?? 0)) this.timeline.set(round, null);
    }
    for (const record of page.rounds) this.timeline.set(record.round, outline(record));
    return true;
  }

  /** Resolves to whether `matrixRound` was looked for again. */
  async checkMatrix() {
    if (!this.status.round || performance.now() < this.#matrixCheckedAt + MATRIX_CHECK_MS) return false;
    this.#matrixCheckedAt = performance.now();
    const found = await ask("v1/rounds/latest/has-matrix").catch(() => null);
    this.matrixRound = found?.has_matrix ? found.round : null;
    return true;
  }

  /** A past decision. Where it cannot be had it has no `apps`, and `unanswered` if the daemon did not say. */
  decision(round) {
    return ask(`v1/rounds/${round}`).catch((error) => ({ round, unanswered: error.cause !== 404 }));
  }

  /** After a restart, a round's number may stand for another round. */
  #forget() {
    this.timeline.clear();
    this.matrixRound = null;
    this.#matrixCheckedAt = -Infinity;
  }
}
