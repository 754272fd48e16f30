import type { Events } from '../../support/api/events.js';
import { soon } from '../../support/runtime.js';
import type { Consumer } from './consumer.js';
import type { Counts } from '../ledger/counts.js';
import { Loop } from './loop.js';

/**
 * The consumers of a batcher, each of which gets every batch: the `process` callback, the `batch`
 * listeners and the `for await` loops.
 */
export class Consumers<T> {
  readonly #process: Consumer | undefined;
  readonly #events: Events;
  readonly #counts: Pick<Counts, 'queued'>;
  readonly #advance: () => void;
  /**
   * True once any `for await` loop has started. `toWritable` streams read this field, because a
   * loop cannot report that an item failed. The field stays true after the loop exits, because the
   * loop's last batch may finish later.
   */
  hasHadLoop = false;
  #loops: Loop<T>[] = [];
  #isGathering = false;
  #hasEnded = false;

  constructor(
    process: Consumer['fn'] | undefined,
    events: Events,
    counts: Pick<Counts, 'queued'>,
    advance: () => void,
  ) {
    this.#process = process && { kind: 'process', fn: process };
    this.#events = events;
    this.#counts = counts;
    this.#advance = advance;
  }

  /** True if items are queued and the batcher has no consumer. */
  get areMissing(): boolean {
    return !this.#exist() && this.#counts.queued > 0;
  }

  /**
   * Whether the consumers can take a batch now. This is false unless every `for await` loop is
   * waiting for its next batch. A batch that was handed to a busy loop would never be read if that
   * loop then exited early.
   */
  get areReady(): boolean {
    if (this.#isGathering) return false;
    return this.#loops.length > 0 ? this.#loops.every((loop) => loop.isAsking) : this.#exist();
  }

  /** Whether there is any `batch` listener or `for await` loop. */
  get hasOthers(): boolean {
    return !!this.#events.listening.batch || this.#loops.length > 0;
  }

  #exist(): boolean {
    return this.#process !== undefined || this.hasOthers;
  }

  /** Returns the consumers for the batch that is about to be sent. */
  take(): Consumer[] {
    const stored = this.#events.listening.batch;
    const listeners = stored ? this.#events.takeListeners('batch', stored) : [];
    const others = this.#process ? [this.#process, ...listeners] : listeners;
    if (this.#loops.length === 0) return others;
    return [...others, ...this.#loops.map((loop) => loop.consumer)];
  }

  /**
   * Call this before adding a consumer. If items are queued and there is no consumer yet, this
   * delays sending by a microtask. Otherwise the first consumer would take those items before other
   * consumers could be added in the same tick.
   */
  expectOne(): void {
    if (!this.areMissing) return;
    this.#isGathering = true;
    soon(() => {
      this.#isGathering = false;
      this.#advance();
    });
  }

  attachLoop(): AsyncIterableIterator<T[]> {
    const loop = new Loop<T>();
    this.hasHadLoop = true;
    this.expectOne();
    if (this.#hasEnded) loop.end();
    else this.#loops.push(loop);

    const next = () => {
      const result = loop.next();
      this.#advance();
      return result;
    };
    const leave = () => {
      this.#loops = this.#loops.filter((other) => other !== loop);
      loop.end();
      return next();
    };
    const fail = async (error: unknown) => {
      loop.fail(error);
      await leave();
      throw error;
    };
    const iterator = { next, return: leave, throw: fail, [Symbol.asyncIterator]: () => iterator };
    return iterator;
  }

  endLoops(): void {
    this.#hasEnded = true;
    for (const loop of this.#loops.splice(0)) loop.end();
  }
}
