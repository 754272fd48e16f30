import { rejectWaiter, type Entry } from '../../queue/entry.js';
import { BatcherError } from '../../support/errors/errors.js';
import type { Events } from '../../support/api/events.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Settings } from '../options/settings.js';
import type { Store } from '../options/store.js';

/** Applies the `overflow` option to an item that found no room. */
export class Overflow<T> {
  readonly #settings: Pick<Settings<T>, 'label' | 'overflow'>;
  readonly #store: Store<T>;
  readonly #ledger: Ledger<T>;
  readonly #events: Events;
  readonly #dispatcher: { readonly hasPausedItems: boolean };
  #refused = 0;

  constructor(
    settings: Pick<Settings<T>, 'label' | 'overflow'>,
    store: Store<T>,
    ledger: Ledger<T>,
    events: Events,
    dispatcher: { readonly hasPausedItems: boolean },
  ) {
    this.#settings = settings;
    this.#store = store;
    this.#ledger = ledger;
    this.#events = events;
    this.#dispatcher = dispatcher;
  }

  /** How many calls have met `FULL`. */
  get refused(): number {
    return this.#refused;
  }

  handle(entry: Entry<T>): void {
    if (this.#settings.overflow === 'throw') {
      this.#refused++;
      throw this.#errorOf('FULL');
    }

    const unreported: T[] = [];
    const reportDrop = ({ item, waiter }: Entry<T>) => {
      if (waiter) rejectWaiter(waiter, this.#errorOf('DROPPED'));
      else unreported.push(item);
    };
    if (!this.#store.tryDisplace(entry, reportDrop)) {
      this.#ledger.accept(entry);
      reportDrop(entry);
      this.#ledger.drop(entry);
    }
    if (unreported.length > 0) this.#events.emit('drop', unreported);
  }

  #errorOf(code: 'FULL' | 'DROPPED'): BatcherError {
    const { advice, cause } = this.#store.explainFull();
    const pause = this.#dispatcher.hasPausedItems
      ? '. Paused items take up its room until resume()'
      : '';
    const message = `${this.#settings.label} is full: ${advice}${pause}`;
    return new BatcherError(code, message, cause ? { cause } : undefined);
  }
}
