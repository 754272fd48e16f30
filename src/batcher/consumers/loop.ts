import type { Consumer } from './consumer.js';

const DONE = { value: undefined, done: true } as const;

/**
 * Makes a `for await` loop a consumer. A batch counts as delivered when the loop asks for the next
 * batch, or exits.
 */
export class Loop<T> {
  /** The resolvers of the `next()` calls that are waiting for a batch. */
  readonly #requests: ((result: IteratorResult<T[], undefined>) => void)[] = [];
  /**
   * One entry for each batch that the loop body is working on. `resolve` marks the batch as
   * delivered to this loop, and `reject` marks it as failed.
   */
  readonly #inHand: { resolve(): void; reject(error: unknown): void }[] = [];
  #isOver = false;

  readonly consumer: Consumer = { kind: 'loop', fn: (items) => this.#give(items as T[]) };

  get isAsking(): boolean {
    return this.#requests.length > 0;
  }

  next(): Promise<IteratorResult<T[], undefined>> {
    this.#letGo();
    if (this.#isOver) return Promise.resolve(DONE);
    return new Promise((resolve) => this.#requests.push(resolve));
  }

  /** Fails the batches that the loop body is working on. */
  fail(error: unknown): void {
    for (const attempt of this.#inHand.splice(0)) attempt.reject(error);
  }

  end(): void {
    this.#isOver = true;
    this.#letGo();
    for (const request of this.#requests.splice(0)) request(DONE);
  }

  #letGo(): void {
    for (const attempt of this.#inHand.splice(0)) attempt.resolve();
  }

  #give(items: T[]): Promise<void> | undefined {
    const request = this.#requests.shift();
    // `request` is missing if another consumer, called earlier for this same batch, ended this
    // loop.
    if (!request) return undefined;
    request({ value: items, done: false });
    return new Promise((resolve, reject) => this.#inHand.push({ resolve, reject }));
  }
}
