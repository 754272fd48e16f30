import type { Events } from '../../support/api/events.js';
import { soon } from '../../support/runtime.js';
import type { Consumer } from './consumer.js';
import type { Counts } from '../ledger/counts.js';
import { Loop } from './loop.js';

/** Everyone who gets each batch: `process`, the `batch` listeners and the `for await` loops. */
export class Consumers<T> {
  readonly #process: Consumer | undefined;
  readonly #events: Events;
  readonly #counts: Pick<Counts, 'queued'>;
  readonly #advance: () => void;
  /** Stays set, since a loop's last batch settles after the loop has left. */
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

  /** Whether items wait and no consumer is there for them. */
  get areMissing(): boolean {
    return !this.#exist() && this.#counts.queued > 0;
  }

  /** A batch leaves only when every loop is asking, so a loop that breaks has none unseen. */
  get areReady(): boolean {
    if (this.#isGathering) return false;
    return this.#loops.length > 0 ? this.#loops.every((loop) => loop.isAsking) : this.#exist();
  }

  /** Whether anyone but `process` is there. */
  get hasOthers(): boolean {
    return !!this.#events.listening.batch || this.#loops.length > 0;
  }

  #exist(): boolean {
    return this.#process !== undefined || this.hasOthers;
  }

  /** The consumers of the batch that is leaving now. */
  take(): Consumer[] {
    const stored = this.#events.listening.batch;
    const listeners = stored ? this.#events.takeListeners('batch', stored) : [];
    const others = this.#process ? [this.#process, ...listeners] : listeners;
    if (this.#loops.length === 0) return others;
    return [...others, ...this.#loops.map((loop) => loop.consumer)];
  }

  /** Call before one attaches. A backlog then waits a microtask, for others that attach with it. */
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
