import { List, type Link } from '../../support/collections/list.js';
import { now } from '../../support/runtime.js';

/**
 * Items that are accepted within this many milliseconds form one group, and are all treated as
 * accepted when the group began. So `oldestPendingMs` can be too high by this much.
 */
const GROUP_MS = 1000;
/**
 * Limits the number of groups during a long outage, by making later groups cover more time. Each
 * group collects the items accepted over a span of time. That span is the age of the oldest pending
 * group divided by this number, or `GROUP_MS` if that is longer.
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
