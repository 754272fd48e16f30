import type { Entry } from '../../queue/entry.js';
import { addToGroup } from '../../support/collections/group.js';
import type { Failed, Failure, Outcome } from '../outcome.js';

/**
 * A callback for `Tally.tryDefer`, which postpones one consumer's outcome for an item. The callback
 * is called with the postponed items once all the other consumers have answered for them.
 */
export type Resume<T> = (entries: Entry<T>[]) => void;

/** The outcomes that the consumers have given for one item so far. */
interface Standing<T> {
  /** How many consumers have not given their outcome yet. */
  awaited: number;
  failure: Failure | undefined;
  result: unknown;
  resume?: Resume<T>;
}

/** The items that the caller of `Tally.record()` must now deliver, fail or resume. */
export interface Decided<T> {
  readonly delivered: Entry<T>[];
  readonly results: unknown[];
  readonly failed: Failed<T>[];
  readonly resumed: Map<Resume<T>, Entry<T>[]>;
}

/**
 * Collects every consumer's outcome for each item of a batch. If several consumers fail an item,
 * the first failure is kept.
 */
export class Tally<T> {
  /**
   * The items that this tally still tracks, in the batch's order. An item is removed when a method
   * here returns it as delivered or failed.
   */
  readonly #open = new Map<Entry<T>, Standing<T>>();
  /** The items in `#open` that have an ordering key, have failed, and will not be retried. */
  #failedKeyed: Entry<T>[] = [];

  /**
   * `consumers` is how many consumers must still give an outcome for each item. If the user's
   * `process` callback has already succeeded with every item, `results` holds what it returned.
   */
  constructor(entries: readonly Entry<T>[], consumers: number, results?: readonly unknown[]) {
    entries.forEach((entry, index) => {
      this.#open.set(entry, { awaited: consumers, failure: undefined, result: results?.[index] });
    });
  }

  get oldest(): Entry<T> | undefined {
    return this.#open.keys().next().value;
  }

  /**
   * Records one consumer's outcomes. Returns the items that are now decided, because every consumer
   * has answered for them. Also returns the items postponed by `tryDefer()` that can now resume.
   *
   * A decided item that failed is returned only if a `submit()` call waits for it, or if its caller
   * has abandoned it. The other failed items are meant for the `error` listeners, and stay here
   * until `takeFailed()` is called.
   */
  record(outcomes: readonly Outcome<T>[]): Decided<T> {
    const decided: Decided<T> = { delivered: [], results: [], failed: [], resumed: new Map() };
    for (const { entry, failure, result } of outcomes) {
      const standing = this.#open.get(entry);
      if (!standing) continue;
      standing.failure ??= failure;
      if (result !== undefined) standing.result = result;
      standing.awaited--;
      if (standing.resume && standing.awaited === 1)
        addToGroup(decided.resumed, standing.resume, entry);
      if (standing.awaited > 0) continue;

      if (!standing.failure) {
        this.#open.delete(entry);
        decided.delivered.push(entry);
        decided.results.push(standing.result);
      } else if (entry.waiter || entry.isAbandoned) {
        this.#open.delete(entry);
        decided.failed.push({ entry, failure: standing.failure });
      } else if (entry.key !== undefined) {
        this.#failedKeyed.push(entry);
      }
    }
    return decided;
  }

  /**
   * Lets one consumer postpone its outcome for an item until all the other consumers have answered.
   * At that point, the result of `record()` includes the `resume` callback, and the caller of
   * `record()` must run it. Returns false, and postpones nothing, if the others have already
   * answered.
   */
  tryDefer(entry: Entry<T>, resume: Resume<T>): boolean {
    const standing = this.#open.get(entry);
    if (!standing || standing.awaited === 1) return false;
    standing.resume = resume;
    return true;
  }

  /** Whether `test` is true for any failed, unreported item that has an ordering key. */
  someFailed(test: (entry: Entry<T>) => boolean): boolean {
    return this.#failedKeyed.some(test);
  }

  /** Removes and returns the failed items that `record()` kept for the `error` listeners. */
  takeFailed(): Failed<T>[] {
    const failures: Failed<T>[] = [];
    this.#failedKeyed = [];
    for (const [entry, { awaited, failure }] of this.#open) {
      if (awaited > 0 || !failure) continue;
      this.#open.delete(entry);
      failures.push({ entry, failure });
    }
    return failures;
  }

  /**
   * Removes and returns all remaining items. An item with no failure of its own fails with
   * `reason`.
   */
  takeRest(reason: Failure): Failed<T>[] {
    const rest = [...this.#open].map(([entry, { failure }]) => ({
      entry,
      failure: failure ?? reason,
    }));
    this.#open.clear();
    this.#failedKeyed = [];
    return rest;
  }
}
