import type { Entry } from '../../queue/entry.js';
import { List } from '../../support/list.js';
import { after } from '../../support/runtime.js';
import type { Pacer, Parcel, Slot } from '../delivery/parcel.js';
import type { RateLimit } from './rate-limit.js';

interface Wait<T> {
  readonly entries: readonly Entry<T>[];
  readonly start: (entries: readonly Entry<T>[]) => void;
}

/** Where retries and halves wait: for their backoff, and then in turn for the rate limit. */
export class Gate<T> implements Pacer<T> {
  readonly #rate: RateLimit | undefined;
  readonly #advance: () => void;
  readonly #backoffs = new Set<() => void>();
  readonly #ready = new List<Wait<T>>();

  constructor(rate: RateLimit | undefined, advance: () => void) {
    this.#rate = rate;
    this.#advance = advance;
  }

  /** Whether a parcel is next in line. New batches hold back meanwhile, or they could starve it. */
  get hasReady(): boolean {
    return !this.#ready.isEmpty;
  }

  wait(_: Slot, { entries, backoffMs }: Parcel<T>, start: Wait<T>['start']): void {
    if (backoffMs === undefined) {
      this.#ready.push({ entries, start });
    } else {
      const cancel = after(backoffMs, () => {
        this.#backoffs.delete(cancel);
        this.#ready.push({ entries, start });
        this.#advance();
      });
      this.#backoffs.add(cancel);
    }
  }

  /** Starts the parcel that is next in line. False if it must wait. */
  startNext(): boolean {
    const wait = this.#ready.first;
    if (!wait || this.#rate?.allowance(wait.entries.length) === 0) return false;
    this.#rate?.spend(wait.entries.length);
    this.#ready.shift();
    wait.start(wait.entries);
    return true;
  }

  /** Forgets every parcel. */
  abort(): void {
    for (const cancel of this.#backoffs) cancel();
    this.#backoffs.clear();
    this.#ready.drain();
  }
}
