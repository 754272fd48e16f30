import { rejectWaiter, type Batch } from './batch.js';
import { BatchError, messageOf, type BatcherErrorCode } from './errors.js';
import type { Events } from './events.js';
import type { Ledger } from './ledger.js';
import { Warner } from './runtime.js';
import type { BatcherEvents } from './types.js';

/** An item that failed for good. */
export interface Loss<T> {
  readonly batch: Batch<T>;
  readonly index: number;
  readonly error: unknown;
}

/** Failed items on their way into a `BatchError`. Keeps the first `limit`, and counts them all. */
export class Failures<T> {
  readonly #items: T[] = [];
  readonly #errors: unknown[] = [];
  count = 0;

  add(losses: readonly Loss<T>[], limit = Infinity): this {
    for (const { batch, index, error } of losses) {
      if (this.#items.length >= limit) break;
      this.#items.push(batch.items[index] as T);
      this.#errors.push(error);
    }
    this.count += losses.length;
    return this;
  }

  toError(code: BatcherErrorCode, label: string): BatchError<T> {
    const { count } = this;
    const kept = this.#items.length < count ? ` (${this.#items.length} kept)` : '';
    const cause = count > 0 ? `: ${messageOf(this.#errors[0])}` : '';
    const message = `${label} could not deliver ${count} item${count === 1 ? '' : 's'}${kept}${cause}`;
    return new BatchError(code, message, this.#items, this.#errors);
  }
}

const MAX_UNHEARD_ITEMS = 10_000;

/** Makes sure that someone hears of each failed item: its caller, a listener, or the next flush. */
export class Reporter<T> {
  readonly #ledger: Ledger<T>;
  readonly #events: Events<BatcherEvents<T>>;
  readonly #label: string;
  readonly #warner = new Warner();
  /** What async `error` listeners are still working on. */
  readonly #inProgress = new Map<Promise<void>, Loss<T>[]>();
  #unheard = new Failures<T>();

  constructor(ledger: Ledger<T>, events: Events<BatcherEvents<T>>, label: string) {
    this.#ledger = ledger;
    this.#events = events;
    this.#label = label;
  }

  /** Fails the item's `submit()`. False if none is waiting, and nothing has been done. */
  tellCaller({ batch, index, error }: Loss<T>): boolean {
    const waiter = batch.takeWaiter(index);
    if (!waiter) return false;
    rejectWaiter(waiter, error);
    this.#ledger.settle(batch, index, 'failed');
    this.#ledger.clear(batch, index);
    return true;
  }

  /** Fails items that no caller waits for. Returns a promise if listeners need time. */
  tellListeners(losses: Loss<T>[], code: BatcherErrorCode): Promise<void> | undefined {
    for (const { batch, index } of losses) this.#ledger.settle(batch, index, 'failed');
    const error = new Failures<T>().add(losses).toError(code, this.#label);
    let heard = this.#events.has('error');
    const conclude = () => {
      if (!heard) {
        this.#unheard.add(losses, MAX_UNHEARD_ITEMS);
        this.#warner.warn(
          `${error.message}. No 'error' listener took the items, so flush() or close() will reject`,
        );
      }
      for (const { batch, index } of losses) this.#ledger.clear(batch, index);
    };
    const listening = this.#events.call('error', [error], () => (heard = false));
    if (!listening) return void conclude();
    const done: Promise<void> = listening.then(() => {
      this.#inProgress.delete(done);
      conclude();
    });
    this.#inProgress.set(done, losses);
    return done;
  }

  /** The failures that nobody has heard of, as an error. Each is given out once. */
  takeUnheard(): BatchError<T> | undefined {
    if (this.#unheard.count === 0) return undefined;
    return this.#swapUnheard().toError('BATCH_FAILED', this.#label);
  }

  /** The same, and also those that a listener has not finished with. */
  takeUnconfirmed(): Failures<T> {
    const failures = this.#swapUnheard();
    for (const losses of this.#inProgress.values()) failures.add(losses);
    return failures;
  }

  /** Resolves when the listeners that are at work have finished. */
  quiet(): Promise<unknown> {
    return Promise.all(this.#inProgress.keys());
  }

  #swapUnheard(): Failures<T> {
    const failures = this.#unheard;
    this.#unheard = new Failures();
    return failures;
  }
}
