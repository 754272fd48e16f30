import { List, type Link } from '../../support/collections/list.js';
import { now } from '../../support/runtime.js';

/**
 * The shortest time for which a group collects newly accepted items. `GROUPS_PER_AGE` can make the
 * time longer. Every item in a group is treated as accepted when the group began. So
 * `oldestPendingMs` can be too high by as much as the time that the group covers.
 */
const GROUP_MS = 1000;
/**
 * Limits the number of groups during a long outage. A group collects items for the age of the
 * oldest pending group divided by this number, but for at least `GROUP_MS`. For example, when the
 * oldest group is 10 hours old, a new group covers 3.6 s.
 */
const GROUPS_PER_AGE = 10_000;

/** Items that were accepted at about the same time. */
export interface AgeGroup {
  readonly acceptedAt: number;
  pending: number;
}

/** Tracks when the pending items were accepted, for the items that had to wait on disk. */
export class Ages {
  readonly #recovered: AgeGroup = { acceptedAt: now(), pending: 0 };
  /** The groups that have a pending item, oldest first. */
  readonly #groups = new List<AgeGroup>();
  readonly #links = new Map<AgeGroup, Link<AgeGroup>>();

  get oldestAcceptedAt(): number | undefined {
    const oldest = this.#recovered.pending > 0 ? this.#recovered : this.#groups.first;
    return oldest?.acceptedAt;
  }

  /**
   * Counts items that an earlier process left in the journal, and returns their group. Their age is
   * measured from when this batcher was created.
   */
  addRecovered(count: number): AgeGroup {
    this.#recovered.pending += count;
    return this.#recovered;
  }

  /** Counts an item that is accepted now, and returns its group. */
  addNew(): AgeGroup {
    const time = now();
    const oldestAgeMs = time - (this.#groups.first?.acceptedAt ?? time);
    const groupSpanMs = Math.max(GROUP_MS, oldestAgeMs / GROUPS_PER_AGE);
    let group = this.#groups.last;
    if (!group || time - group.acceptedAt >= groupSpanMs) {
      group = { acceptedAt: time, pending: 0 };
      this.#links.set(group, this.#groups.push(group));
    }
    group.pending++;
    return group;
  }

  /** Stops counting one item of `group`. */
  remove(group: AgeGroup): void {
    group.pending--;
    if (group.pending > 0) return;
    this.#groups.remove(this.#links.get(group));
    this.#links.delete(group);
  }
}
