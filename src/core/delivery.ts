import { Failure } from './answer.js';
import type { Batch } from './batch.js';
import { Courier } from './courier.js';
import type { Link } from './list.js';
import type { Parts } from './parts.js';
import type { Loss } from './reporter.js';

/** What the consumers have said so far about each item. */
interface Tally {
  /** How many consumers have yet to answer. */
  readonly owed: number[];
  /** The first `Failure`, or else the result from `process`. */
  readonly outcomes: unknown[];
}

/** A batch in flight. Settles each item once, when the last consumer has answered for it. */
export class Delivery<T> {
  /** Its place among the batches that hold a slot. */
  link: Link<Delivery<T>> | undefined;
  over = false;
  #couriers: Courier<T>[] | undefined;
  #working = 0;
  /** Made only when items fare differently. Most batches succeed whole. */
  #tally: Tally | undefined;
  /** Failed items that no caller waits for. They are reported together, at the end. */
  #losses: Loss<T>[] | undefined;
  #failed = 0;
  #startedAt: number | undefined;

  constructor(
    readonly parts: Parts<T>,
    readonly batch: Batch<T>,
    readonly id: number,
  ) {}

  start(): void {
    const { consumers, events } = this.parts;
    if (events.has('settled')) this.#startedAt = performance.now();
    this.#couriers = consumers.take().map((consumer) => new Courier(this, consumer));
    this.#working = this.#couriers.length;
    for (const courier of this.#couriers) courier.attempt();
    // A batch that is already over, with nobody watching, is spared the clock.
    if (!this.over) this.#startedAt ??= performance.now();
  }

  /** A consumer succeeded with every item at its first attempt. */
  succeedAll(courier: Courier<T>, results: readonly unknown[] | undefined): void {
    const { batch } = this;
    const { waiters, length } = batch;
    if (this.#tally || (waiters && this.#working > 1)) {
      for (let index = 0; index < length; index++) this.record(courier, index, results?.[index]);
    } else if (this.#working === 1) {
      if (waiters) {
        const given = courier.givesResults ? results : undefined;
        for (let index = 0; index < length; index++) waiters[index]?.(given?.[index]);
      }
      this.parts.ledger.deliverAll(batch);
    }
    this.courierDone();
  }

  /** A consumer's last word on one item: a result or a `Failure`. */
  record(courier: Courier<T>, index: number, entry: unknown): void {
    const { batch } = this;
    const { owed, outcomes } = this.#openTally();
    if (!(outcomes[index] instanceof Failure)) {
      if (entry instanceof Failure || courier.givesResults) outcomes[index] = entry;
    }
    if (--owed[index]! > 0) return;
    const outcome = outcomes[index];
    if (outcome instanceof Failure) {
      this.#failed++;
      const loss = { batch, index, error: outcome.error };
      if (!this.parts.reporter.tellCaller(loss)) (this.#losses ??= []).push(loss);
    } else {
      batch.takeWaiter(index)?.(outcome);
      this.parts.ledger.settle(batch, index, 'delivered');
      this.parts.ledger.clear(batch, index);
    }
  }

  courierDone(): void {
    if (--this.#working > 0) return;
    const listening =
      this.#losses && this.parts.reporter.tellListeners(this.#takeLosses(), 'BATCH_FAILED');
    if (!listening) return this.finish();
    void listening.then(() => this.finish());
    this.parts.advance(); // The failed items have made room.
  }

  /** Stops all work, and gives up the items that are not settled. The caller must `finish` it. */
  abandon(reason: unknown): Loss<T>[] {
    const { batch } = this;
    const { owed, outcomes } = this.#openTally();
    const losses = (this.#losses ??= []);
    owed.forEach((count, index) => {
      if (count === 0) return;
      const outcome = outcomes[index];
      this.#failed++;
      losses.push({ batch, index, error: outcome instanceof Failure ? outcome.error : reason });
    });
    for (const courier of this.#couriers!) courier.abort(reason);
    return this.#takeLosses();
  }

  finish(): void {
    if (this.over) return;
    this.over = true;
    const { batch, parts } = this;
    if (parts.events.has('settled')) {
      const now = performance.now();
      const startedAt = this.#startedAt ?? now;
      parts.events.notify('settled', {
        id: this.id,
        partition: batch.lane.partition,
        reason: batch.reason!,
        size: batch.length,
        bytes: batch.bytes,
        failed: this.#failed,
        attempts: Math.max(...this.#couriers!.map((courier) => courier.attempts)),
        waitMs: startedAt - batch.openedAt,
        durationMs: now - startedAt,
      });
    }
    parts.dispatcher.release(this);
  }

  #openTally(): Tally {
    // Without a tally, each consumer that is still working owes an answer for every item.
    return (this.#tally ??= {
      owed: new Array<number>(this.batch.length).fill(this.#working),
      outcomes: new Array<unknown>(this.batch.length),
    });
  }

  #takeLosses(): Loss<T>[] {
    return this.#losses!.splice(0).sort((a, b) => a.index - b.index);
  }
}
