import { infoOf, type BatchInfo, type DueBatch } from '../../queue/accumulator.js';
import { Itemised, type Contents } from '../../queue/contents.js';
import type { Entry } from '../../queue/entry.js';
import type { SettledEvent } from '../../support/api/types.js';
import type { HeapNode } from '../../support/collections/heap.js';
import type { Link } from '../../support/collections/list.js';
import { now, soon } from '../../support/runtime.js';
import type { Counts } from '../ledger/counts.js';
import type { Ledger } from '../ledger/ledger.js';
import type { LastFailure } from '../messages.js';
import { withoutAbandoned, type Failed, type Failure, type Outcome } from '../outcome.js';
import { Tally, type Resume } from './tally.js';

interface SlotHolder {
  leaveSlot(): void;
}

/** The services that a batcher provides to each of its batches in flight. */
export interface FlightOwner<T> {
  readonly ledger: Ledger<T>;
  readonly counts: Counts;
  /**
   * Waits for `report`, which resolves when some failed items have been reported to the user, and
   * then calls the `then` callback. The batcher does not count as idle until that callback has run.
   */
  awaitReport(report: Promise<unknown>, then?: () => void): void;
  /**
   * Called when every item of the batch has been delivered or reported as failed. The batch's
   * consumers share one concurrency slot, and `last` represents the consumer that finished last.
   * This method must call `last.leaveSlot()`, or the slot is never freed for another batch.
   */
  onOver(flight: Flight<T>, last: SlotHolder): void;
}

/**
 * A batch from the time it leaves the queue until each item is delivered or has failed. An item's
 * final outcome is recorded once, after every consumer has given an outcome for the item.
 */
export class Flight<T> {
  readonly id: number;
  readonly size: number;
  readonly bytes: number;

  // This batch's node in the heap in which `Flights` sorts batches by age. `Flights` sets it.
  node: (HeapNode & { readonly flight: Flight<T> }) | undefined;
  /** This batch's place in the list of recent failures that `Flights` keeps. `Flights` sets it. */
  failureLink: Link<LastFailure> | undefined;
  /** True once the batch has ended. `Flights` sets it. */
  isOver = false;

  readonly #owner: FlightOwner<T>;
  #batch: BatchInfo;
  /**
   * The batch's items. Unset once `#tally` tracks the items one by one, so that the memory of
   * finished items can be freed.
   */
  #contents: Contents<T> | undefined;
  #startedAt: number | undefined;
  #deliveries: number;
  /** The highest number of calls that any one consumer has received for this batch. */
  #attempts = 1;
  #failed = 0;
  /**
   * The results that the user's `process` callback returned for the whole batch. If `#tally` is
   * created later, to track each item separately, the results move there and this field is unset.
   */
  #results: readonly unknown[] | undefined;
  #tally: Tally<T> | undefined;
  /**
   * Resolves when the `error` listeners have handled the failures that were reported before the
   * batch ended. Unset if no such report is in progress.
   */
  #earlyReports: Promise<unknown> | undefined;

  constructor(batch: DueBatch<T>, consumers: number, owner: FlightOwner<T>) {
    this.id = owner.counts.handOver(batch.contents.length);
    this.size = batch.contents.length;
    this.bytes = batch.contents.bytes;
    this.#batch = batch;
    this.#contents = batch.contents;
    this.#deliveries = consumers;
    this.#owner = owner;
  }

  get batch(): BatchInfo {
    return this.#batch;
  }

  get startedAt(): number | undefined {
    return this.#startedAt;
  }

  /**
   * When the oldest pending item began to wait, or `Infinity` if none is pending. The value never
   * decreases.
   */
  get pendingSince(): number {
    if (!this.#tally) return this.isOver ? Infinity : this.#batch.openedAt;
    const { oldest } = this.#tally;
    return oldest ? (oldest.origin ?? this.#batch).openedAt : Infinity;
  }

  /**
   * Records when the batch was first sent, and ignores later calls. The caller passes the time
   * because reading the clock again would be slow.
   */
  noteStart(time: number): void {
    this.#startedAt ??= time;
  }

  noteAttempt(number: number): void {
    if (number > this.#attempts) this.#attempts = number;
  }

  /**
   * Records that one consumer succeeded with every item in one call. This is the usual case, so it
   * avoids creating an entry for each item.
   */
  succeedWhole(contents: Contents<T>, results: readonly unknown[] | undefined): void {
    if (this.#tally) {
      this.record(contents.entries().map((entry, index) => ({ entry, result: results?.[index] })));
      return;
    }
    this.#results ??= results;
    if (this.#deliveries > 1) return;
    this.#owner.counts.endFlight(contents.length);
    this.#owner.ledger.deliver(contents, this.#results);
  }

  /** Records one consumer's final outcomes for some items. */
  record(outcomes: readonly Outcome<T>[]): void {
    const { delivered, results, failed, resumed } = this.#itemise().record(outcomes);
    this.#owner.counts.endFlight(delivered.length);
    this.#owner.ledger.deliver(new Itemised(delivered), results);
    void this.#fail(failed);
    for (const [resume, entries] of resumed) resume(entries);
  }

  /**
   * Postpones one consumer's outcome for an item until the other consumers have answered, and then
   * calls `resume`. Returns false, and postpones nothing, if they have already answered.
   */
  tryDefer(entry: Entry<T>, resume: Resume<T>): boolean {
    return this.#itemise().tryDefer(entry, resume);
  }

  addDelivery(): void {
    this.#itemise();
    this.#deliveries++;
  }

  endDelivery(delivery: SlotHolder): void {
    this.#deliveries--;
    if (this.#deliveries > 0) {
      delivery.leaveSlot();
      this.reportKeyed();
      return;
    }
    // The batch keeps its concurrency slot until its failures have been reported.
    const last = this.#tally && this.#fail(this.#tally.takeFailed());
    const report = this.#earlyReports ? Promise.all([this.#earlyReports, last]) : last;
    if (report) this.#owner.awaitReport(report, () => this.#owner.onOver(this, delivery));
    else this.#owner.onOver(this, delivery);
  }

  /**
   * If any of the batch's failed items has an ordering key, reports the failed items without
   * waiting for the batch to end, which may take a long time. Later items with the same key cannot
   * be sent until the failed item has been reported.
   */
  reportKeyed(): void {
    if (this.#tally?.someFailed(() => true)) this.#reportSoon(this.#tally);
  }

  /**
   * Reports the batch's failed items without waiting for the batch to end, if one of them is
   * blocking a later item with the same ordering key. Reporting the failure unblocks that item.
   */
  reportIfAwaited(): void {
    if (this.#tally?.someFailed(({ nextOfKey }) => !!nextOfKey)) this.#reportSoon(this.#tally);
  }

  /**
   * Stops tracking all unfinished items, because `close()` has given up. Returns the items for
   * which `fails` is true. The caller must record the returned items as failed.
   */
  giveUp(reason: Failure, fails: (entry: Entry<T>) => boolean): Failed<T>[] {
    const rest = this.#itemise().takeRest(reason);
    const failures = rest.filter(({ entry }) => fails(entry));
    this.#failed += withoutAbandoned(failures).length;
    this.#owner.counts.endFlight(rest.length);
    return failures;
  }

  describe(): SettledEvent {
    const startedAt = this.#startedAt ?? now();
    const { partition, reason, openedAt } = this.batch;
    return {
      id: this.id,
      partition,
      reason,
      size: this.size,
      bytes: this.bytes,
      failed: this.#failed,
      attempts: this.#attempts,
      waitMs: startedAt - openedAt,
      durationMs: now() - startedAt,
    };
  }

  /**
   * Reports the failures in a microtask, and not now. The dispatcher may be partway through
   * choosing the items to send next, and an `error` listener that ran now could change the state on
   * which that choice depends.
   */
  #reportSoon(tally: Tally<T>): void {
    const report = new Promise((done) => soon(() => done(this.#fail(tally.takeFailed()))));
    const reports = Promise.all([this.#earlyReports, report]).then(() => {});
    this.#earlyReports = reports;
    this.#owner.awaitReport(reports, () => {
      if (this.#earlyReports === reports) this.#earlyReports = undefined;
    });
  }

  #fail(failures: readonly Failed<T>[]): Promise<void> | undefined {
    this.#failed += withoutAbandoned(failures).length;
    this.#owner.counts.endFlight(failures.length);
    return this.#owner.ledger.fail(failures, 'BATCH_FAILED');
  }

  #itemise(): Tally<T> {
    if (this.#tally) return this.#tally;
    this.#tally = new Tally(this.#contents!.entries(), this.#deliveries, this.#results);
    this.#batch = infoOf(this.#batch);
    this.#contents = undefined;
    this.#results = undefined;
    return this.#tally;
  }
}
