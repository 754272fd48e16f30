import type { FeedWrite } from '../batcher/extension/feed.js';
import type { Entry } from '../queue/entry.js';
import type { BatchReason } from '../support/api/types.js';
import type { Link } from '../support/collections/list.js';
import { soon } from '../support/runtime.js';
import { toError } from './errors.js';

/** Observes what becomes of each write. */
export interface WriteObserver<T> {
  onAccepted(write: Write<T>, entry: Entry<T>): void;
  onRefused(write: Write<T>, error: Error): void;
  /**
   * Called with `null` when a `put()` of the item would have resolved, or with the error that it
   * would have rejected with. This can be later than `onAccepted`, as when a journal must first
   * sync the item to disk.
   */
  onAnswered(error: Error | null): void;
  onCleared(write: Write<T>, loss: Error | 'dropped' | undefined): void;
}

/**
 * Tracks one call of the stream's `write()`, until its item is refused, delivered, dropped, or
 * reported as failed.
 */
export class Write<T> implements FeedWrite<T> {
  // Only the `Writes` class changes the next four fields.
  estimatedBytes = 0;
  dueReason: BatchReason | undefined;
  unfinishedLink: Link<Write<T>> | undefined;
  unhurriedLink: Link<Write<T>> | undefined;

  readonly #observer: WriteObserver<T>;
  #entry: Entry<T> | undefined;
  #answer: Error | null | undefined;
  #callback: ((answer: Error | null) => void) | undefined;

  /** `position` is the number of writes that the stream had before this one. */
  constructor(
    readonly item: T,
    readonly position: number,
    observer: WriteObserver<T>,
  ) {
    this.#observer = observer;
  }

  /**
   * Tests for a `Write`. `instanceof` is avoided, because on a user's `Proxy` it would run the
   * proxy's handler, which may throw.
   */
  static is(value: unknown): boolean {
    return typeof value === 'object' && value !== null && #observer in value;
  }

  /** Set once the item is accepted. */
  get entry(): Entry<T> | undefined {
    return this.#entry;
  }

  /**
   * The outcome that `batcher.put()` would have had for this item: `null` if it would have
   * resolved, or the error that it would have rejected with. It is `undefined` until that outcome
   * is known.
   */
  get answer(): Error | null | undefined {
    return this.#answer;
  }

  /**
   * Calls back once `answer` is known, which may be at once. A write can have only one such
   * callback.
   */
  whenAnswered(callback: (answer: Error | null) => void): void {
    if (this.#answer === undefined) this.#callback = callback;
    else callback(this.#answer);
  }

  onAccepted(entry: Entry<T>, delay: Promise<void> | undefined): void {
    this.#entry = entry;
    this.#observer.onAccepted(this, entry);
    if (!delay) return this.#setAnswer(null);
    delay.then(
      () => this.#setAnswer(null),
      (reason) => this.#setAnswer(toError(reason)),
    );
  }

  onRefused(reason: unknown): void {
    const error = toError(reason);
    this.#observer.onRefused(this, error);
    this.#setAnswer(error);
  }

  onCleared(loss: Error | 'dropped' | undefined): void {
    this.#observer.onCleared(this, loss);
  }

  #setAnswer(answer: Error | null): void {
    this.#answer = answer;
    this.#observer.onAnswered(answer);
    const callback = this.#callback;
    // Run the user's callback in a microtask, because the batcher may be in the middle of updating
    // its state.
    if (callback) soon(() => callback(answer));
  }
}
