import type { Listener } from './events.js';
import { Loop } from './loop.js';
import type { Parts } from './parts.js';
import { soon } from './runtime.js';

/** Everyone who gets each batch: `process`, the `batch` listeners and the `for await` loops. */
export class Consumers<T> {
  readonly process: Listener | undefined;
  readonly #parts: Parts<T>;
  #loops: Loop<T>[] = [];
  #gathering = false;

  constructor(parts: Parts<T>) {
    const fn = parts.settings.process as Listener['fn'] | undefined;
    this.process = fn && { fn, context: undefined, once: false };
    this.#parts = parts;
  }

  get any(): boolean {
    return !!this.process || this.#parts.events.has('batch') || this.#loops.length > 0;
  }

  /** A batch leaves only when every loop is asking, so a loop that breaks has none unseen. */
  get ready(): boolean {
    return this.any && !this.#gathering && this.#loops.every((loop) => loop.waiting);
  }

  /** The consumers of the batch that is leaving now. */
  take(): Listener[] {
    const consumers = this.#parts.events.take('batch');
    if (this.process) consumers.unshift(this.process);
    for (const loop of this.#loops) consumers.push(loop.consumer);
    return consumers;
  }

  isLoop(consumer: Listener): boolean {
    return this.#loops.some((loop) => loop.consumer === consumer);
  }

  /** Call before one attaches. A backlog then waits a microtask, for any others that attach with it. */
  expectOne(): void {
    if (this.any || this.#parts.queue.size === 0) return;
    this.#gathering = true;
    soon(() => {
      this.#gathering = false;
      this.#parts.advance();
    });
  }

  addLoop(): Loop<T> {
    const loop = new Loop<T>(() => {
      if (loop.ended) this.#loops = this.#loops.filter((other) => other !== loop);
      this.#parts.advance();
    });
    this.expectOne();
    this.#loops.push(loop);
    return loop;
  }

  endLoops(): void {
    for (const loop of this.#loops) void loop.return();
  }
}
