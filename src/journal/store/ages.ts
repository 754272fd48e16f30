import { List, type Link } from '../../support/collections/list.js';
import { now } from '../../support/runtime.js';

/** An item counts as accepted when its group began, so `oldestPendingMs` can be this much too high. */
const GROUP_MS = 1000;
/** In an outage of hours, groups get longer than `GROUP_MS`, so that there are never many. */
const GROUPS_PER_AGE = 10_000;

/** Items that were accepted at about the same time. */
export interface AgeGroup {
  readonly acceptedAt: number;
  pending: number;
}

/** When the pending items that went through the backlog were accepted. */
export class Ages {
  readonly #recovered: AgeGroup = { acceptedAt: now(), pending: 0 };
  /** Oldest first. Each has a pending item. */
  readonly #groups = new List<AgeGroup>();
  readonly #links = new Map<AgeGroup, Link<AgeGroup>>();

  get oldestAcceptedAt(): number | undefined {
    return (this.#recovered.pending > 0 ? this.#recovered : this.#groups.first)?.acceptedAt;
  }

  /** Recovered items count as accepted at the start of this run. */
  addRecovered(count: number): AgeGroup {
    this.#recovered.pending += count;
    return this.#recovered;
  }

  addNew(): AgeGroup {
    const time = now();
    const oldestAgeMs = time - (this.#groups.first?.acceptedAt ?? time);
    let group = this.#groups.last;
    if (!group || time - group.acceptedAt >= Math.max(GROUP_MS, oldestAgeMs / GROUPS_PER_AGE)) {
      group = { acceptedAt: time, pending: 0 };
      this.#links.set(group, this.#groups.push(group));
    }
    group.pending++;
    return group;
  }

  remove(group: AgeGroup): void {
    group.pending--;
    if (group.pending > 0) return;
    this.#groups.remove(this.#links.get(group));
    this.#links.delete(group);
  }
}
