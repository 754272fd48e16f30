import type { Timed } from '../core/deadlines.js';
import type { List } from '../core/list.js';
import { captureScope, now } from '../core/runtime.js';
import type { BatchReason, PartitionKey } from '../core/types.js';

/** A promise's `resolve` and `reject`, and what it waits for. */
export interface Pending<S, V> {
  readonly subject: S;
  readonly resolve: (value: V) => void;
  readonly reject: (error: unknown) => void;
}

/** The loads that go to the batch function together. */
export class KeyBatch<K, V, C> implements Timed<KeyBatch<K, V, C>> {
  readonly keys: K[] = [];
  /** One for each key, with its cache key if there is a cache. */
  readonly misses: Pending<C, V>[] = [];
  /** The cache hits that settle with this batch, each with its cached promise. */
  readonly hits: Pending<Promise<V>, V>[] = [];
  /** The async context of its first load. */
  readonly scope = captureScope();
  readonly openedAt = now();
  /** Set once it is due. It takes more keys until it starts. */
  reason: BatchReason | undefined;
  id = 0;
  attempts = 0;
  startedAt = 0;
  dueAt?: number;
  dueLink?: List<KeyBatch<K, V, C>>;
  link?: List<KeyBatch<K, V, C>>;
  /** The `flush()` calls that wait for it. */
  flushes?: (() => void)[];

  constructor(readonly partition: PartitionKey | undefined) {}
}
