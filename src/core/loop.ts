import type { Listener } from './events.js';

/** A `for await` loop over a batcher, seen from one side as an iterator and from the other as a consumer. */
export class Loop<T> implements AsyncIterableIterator<T[]> {
  readonly consumer: Listener;
  readonly #onChange: () => void;
  readonly #requests: ((result: IteratorResult<T[], undefined>) => void)[] = [];
  /** Frees the slots of the batches that the loop body has. */
  readonly #held: (() => void)[] = [];
  ended = false;

  /** `onChange` is called when the loop asks for a batch or leaves. */
  constructor(onChange: () => void) {
    this.#onChange = onChange;
    const fn = (items: unknown) =>
      new Promise<void>((release) => {
        // Another consumer of this batch may have just ended the loop.
        if (this.ended) return release();
        this.#held.push(release);
        this.#requests.shift()!({ value: items as T[], done: false });
      });
    this.consumer = { fn, context: undefined, once: false };
  }

  get waiting(): boolean {
    return this.#requests.length > 0;
  }

  next(): Promise<IteratorResult<T[], undefined>> {
    if (this.ended) return this.return();
    this.#releaseHeld();
    return new Promise((resolve) => {
      this.#requests.push(resolve);
      this.#onChange();
    });
  }

  return(): Promise<IteratorResult<T[], undefined>> {
    const end = { value: undefined, done: true } as const;
    this.ended = true;
    this.#releaseHeld();
    for (const resolve of this.#requests.splice(0)) resolve(end);
    this.#onChange();
    return Promise.resolve(end);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #releaseHeld(): void {
    for (const release of this.#held.splice(0)) release();
  }
}
