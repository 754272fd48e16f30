import { ask, Failure, type Answer, type Question } from './answer.js';
import { pick, range } from './batch.js';
import { Context } from './context.js';
import type { Delivery } from './delivery.js';
import { BatcherError } from './errors.js';
import type { Listener } from './events.js';
import { soon } from './runtime.js';
import { after } from './timer.js';

/** Items that are to go to the consumer again. */
interface Part {
  readonly indexes: number[];
  /** Which try of these items it will be. Halving a batch uses none up. */
  readonly tries: number;
  /** The backoff, if it is a retry and not a half. */
  readonly delayMs?: number;
}

/** Takes one batch to one consumer, attempt after attempt, until it has an answer for each item. */
export class Courier<T> implements Question {
  attempts = 0;
  readonly #delivery: Delivery<T>;
  readonly #consumer: Listener;
  /** The current attempt's items; the whole batch at first. */
  #part: Part | undefined;
  /** A stack, so that a half is finished, retries and all, before the half after it starts. */
  #toDo: Part[] | undefined;
  /** The attempt whose answer is awaited. An answer to any other is late, and ignored. */
  #awaited: Context | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(delivery: Delivery<T>, consumer: Listener) {
    this.#delivery = delivery;
    this.#consumer = consumer;
  }

  get size(): number {
    return this.#part?.indexes.length ?? this.#delivery.batch.length;
  }

  get label(): string {
    return this.#delivery.parts.settings.label;
  }

  /** Whether this is `process`, whose results go to `submit()`. */
  get givesResults(): boolean {
    return this.#consumer === this.#delivery.parts.consumers.process;
  }

  needsResults(): boolean {
    const { waiters } = this.#delivery.batch;
    return !!waiters && this.givesResults && this.#indexes().some((index) => waiters[index]);
  }

  attempt(): void {
    const { id, batch, parts } = this.#delivery;
    const items = this.#part
      ? pick(batch.items, this.#part.indexes)
      : batch.items.slice(0, batch.length);
    const context = new Context(id, batch.lane.partition, batch.reason!, ++this.attempts);
    const answer = ask(this.#consumer, items, context, this);
    if (!(answer instanceof Promise)) return this.#judge(answer);

    this.#awaited = context;
    const { attemptTimeoutMs } = parts.settings;
    if (attemptTimeoutMs < Infinity && !parts.consumers.isLoop(this.#consumer)) {
      this.#cancelTimer = after(attemptTimeoutMs, () => {
        const message = `${this.label}: an attempt timed out after ${attemptTimeoutMs} ms`;
        const error = new BatcherError('TIMEOUT', message);
        this.abort(error);
        this.#judge(new Failure(error));
      });
    }
    void answer.then((late) => {
      if (this.#awaited !== context) return;
      this.#stopWaiting();
      this.#judge(late);
    });
  }

  /** Gives up the attempt or the backoff that is under way. */
  abort(reason: unknown): void {
    const context = this.#awaited;
    this.#stopWaiting();
    if (context) Context.abort(context, reason);
  }

  #stopWaiting(): void {
    this.#awaited = undefined;
    this.#cancelTimer?.();
  }

  #indexes(): number[] {
    return this.#part?.indexes ?? range(this.size);
  }

  #judge(answer: Answer): void {
    const delivery = this.#delivery;
    if (!this.#part && !(answer instanceof Failure) && !answer?.anyFailed) {
      return delivery.succeedAll(this, answer?.entries);
    }
    const indexes = this.#indexes();
    const tries = this.#part?.tries ?? 1;
    const toDo = (this.#toDo ??= []);
    if (!this.#blamesAnItem(answer)) {
      const retry = this.#sortOut(answer, indexes, tries);
      if (retry) toDo.push(retry);
    } else if (indexes.length === 1) {
      delivery.record(this, indexes[0]!, answer);
    } else {
      const half = Math.ceil(indexes.length / 2);
      toDo.push(
        { indexes: indexes.slice(half), tries },
        { indexes: indexes.slice(0, half), tries },
      );
    }
    const next = toDo.pop();
    if (!next) return delivery.courierDone();
    this.#schedule(next);
    delivery.parts.advance(); // Settled items have made room.
  }

  /** Records each item's answer, but for those that are to be retried. */
  #sortOut(answer: Answer, indexes: number[], tries: number): Part | undefined {
    const { id, batch, parts } = this.#delivery;
    const { retry } = parts.settings;
    const verdicts = new Map<Failure, boolean>();
    const again: number[] = [];
    let error: unknown;
    indexes.forEach((index, position) => {
      const entry = answer instanceof Failure ? answer : answer?.entries[position];
      if (retry && entry instanceof Failure) {
        const verdict =
          verdicts.get(entry) ?? this.#decide('retry.when', () => retry.allows(entry.error, tries));
        verdicts.set(entry, verdict);
        if (verdict) {
          if (again.push(index) === 1) error = entry.error;
          return;
        }
      }
      this.#delivery.record(this, index, entry);
    });
    if (again.length === 0) return undefined;
    const delayMs = retry!.delayMs(tries);
    const items = pick(batch.items, again);
    parts.events.notify('retry', { id, items, error, attempt: this.attempts, delayMs });
    return { indexes: again, tries: tries + 1, delayMs };
  }

  #blamesAnItem(answer: Answer): boolean {
    const { bisect } = this.#delivery.parts.settings;
    if (!bisect || !(answer instanceof Failure) || !answer.thrown) return false;
    return this.#decide('bisect', () => bisect(answer.error));
  }

  /** Asks a predicate of the user's. One that throws has said no. */
  #decide(name: string, predicate: () => unknown): boolean {
    try {
      return !!predicate();
    } catch (error) {
      this.#delivery.parts.events.warn(name, error);
      return false;
    }
  }

  #schedule(part: Part): void {
    const delivery = this.#delivery;
    const { ledger, rate } = delivery.parts;
    const go = () => {
      if (part.delayMs !== undefined) ledger.retries++;
      this.#part = part;
      this.attempt();
    };
    const goWhenAllowed = () => (rate ? rate.whenAllowed(part.indexes.length, go) : go());
    // A half waits a microtask, so that a synchronous consumer cannot run the stack out.
    if (part.delayMs === undefined) soon(() => delivery.over || goWhenAllowed());
    else this.#cancelTimer = after(part.delayMs, goWhenAllowed);
  }
}
