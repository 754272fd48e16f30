import type { BatcherErrorCode, BatchError } from '../../support/errors.js';
import type { Events } from '../../support/events.js';
import { List } from '../../support/list.js';
import { createWarner } from '../../support/warn.js';
import type { Flushes } from './flushes.js';
import { joinLosses, summarise, toBatchError, type Loss } from './loss.js';
import type { Unheard } from './unheard.js';

interface Report<T> {
  readonly losses: readonly Loss<T>[];
  readonly done: Promise<void>;
}

/** Makes sure that someone hears of failed items: a listener, or else a warning and a flush. */
export class Reporter<T> {
  readonly #label: string;
  readonly #events: Events;
  readonly #unheard: Unheard<T>;
  readonly #flushes: Pick<Flushes, 'current'>;
  readonly #warn = createWarner();
  /** The reports that async listeners are working on. */
  readonly #running = new List<Report<T>>();

  constructor(
    label: string,
    events: Events,
    unheard: Unheard<T>,
    flushes: Pick<Flushes, 'current'>,
  ) {
    this.#label = label;
    this.#events = events;
    this.#unheard = unheard;
    this.#flushes = flushes;
  }

  get isBusy(): boolean {
    return !this.#running.isEmpty;
  }

  /** Calls `onDone` when the listeners have finished. Returns a promise if they need time. */
  report(
    losses: readonly Loss<T>[],
    code: BatcherErrorCode,
    onDone: (heard: boolean) => void,
  ): Promise<void> | undefined {
    const error = toBatchError(this.#label, code, summarise(losses));
    // A listener may do anything to the error.
    const { message } = error;
    let heard = !!this.#events.listening.error;
    const conclude = () => {
      if (!heard) this.#keep(losses, message);
      onDone(heard);
    };
    const listeners = this.#events.call('error', [error], () => (heard = false));
    if (!listeners) {
      conclude();
      return undefined;
    }
    const done = listeners.then(() => {
      this.#running.remove(link);
      conclude();
    });
    const link = this.#running.push({ losses, done });
    return done;
  }

  /** Resolves when the reports now under way have finished. */
  finished(): Promise<unknown> {
    return Promise.all(this.#running.toArray().map(({ done }) => done));
  }

  /** What the flush that ended `cohort` rejects with, if anything. */
  takeFlushError(cohort: number): BatchError<T> | undefined {
    const losses = this.#unheard.takeForFlush(cohort);
    return losses && toBatchError(this.#label, 'BATCH_FAILED', losses);
  }

  /** What `close()` rejects with: each failure that no listener has finished with, and `others`. */
  takeCloseError(code: BatcherErrorCode, others: readonly Loss<T>[]): BatchError<T> | undefined {
    const unfinished = this.#running.toArray().flatMap(({ losses }) => losses);
    const losses = joinLosses([this.#unheard.takeAll(), summarise(unfinished), summarise(others)]);
    return losses.count > 0 ? toBatchError(this.#label, code, losses) : undefined;
  }

  #keep(losses: readonly Loss<T>[], message: string): void {
    for (const loss of losses) this.#unheard.add(loss, this.#flushes.current - 1);
    this.#warn(`${message}. No 'error' listener took the items`);
  }
}
