// What `batchline/stream` may use of a batcher. Each entry point has its own bundle, so the key is shared.

import type { OnCleared } from '../../queue/entry.js';

export const FEED = Symbol.for('batchline.feed');

export interface Feed<T> {
  /** Read them each time: `configure()` changes them. */
  readonly settings: {
    readonly label: string;
    readonly maxSize: unknown;
    readonly concurrency: number;
  };
  readonly consumers: { readonly areMissing: boolean; readonly hasHadLoop: boolean };
  /** A `put()` that also tells what became of its item. */
  put(item: T, signal: AbortSignal, onCleared: OnCleared): Promise<void>;
  /** Lets the open batches leave without waiting for their timers. */
  makeDue(reason: 'full' | 'flush'): void;
}
