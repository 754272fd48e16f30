import { createAccumulator, type Accumulator } from './accumulator.js';
import type { Batch, Entry, Epoch } from './batch.js';
import { BatcherError, type BatcherErrorCode } from '../support/errors.js';
import type { Listener, Source } from './events.js';
import { newList } from './list.js';
import { createRateLimit, type Spend } from './rate.js';
import { captureScope } from '../support/runtime.js';
import { createWarner } from '../support/warn.js';
import { resolveSettings, type CoreOptions, type Settings } from './settings.js';

/** A `put()` that waits for room. */
interface Put<T> {
  readonly entry: Entry<T>;
  readonly settle: (error?: Error) => void;
}

/** A `for await` loop, as a consumer. */
export interface Loop extends Listener {
  /** Its calls of `next()` that wait for a batch. */
  readonly requests: unknown[];
  readonly leave: () => unknown;
}

/** A `close()` under way. */
export interface Closing {
  readonly outcome: Promise<void>;
  /** Call it whenever no batch is in flight. */
  readonly onIdle: () => void;
  readonly limitTo: (timeoutMs: number) => void;
}

/** The state of one batcher, grouped by the file whose functions change it. */
export class Core<T> implements Source {
  readonly settings: Settings<T>;
  readonly label: string;
  readonly queue: Accumulator<T>;
  /** The async context in which the batcher was built, where consumers and timers run. */
  readonly scope = captureScope();

  // intake.ts
  readonly puts = newList<Put<T>>();
  /** For `'drop-oldest'`: the items that wait in the queue, oldest first, and their bytes. */
  readonly ages = newList<Entry<T>>();
  queuedBytes = 0;

  // ledger.ts
  readonly counts = {
    delivered: 0,
    failed: 0,
    dropped: 0,
    pendingBytes: 0,
    batches: 0,
    retries: 0,
  };
  /** How many of the items that entered the queue have settled. */
  freed = 0;
  epoch: Epoch = { open: 0 };
  /** The epochs that a `flush()` has ended and that have not cleared, oldest first. */
  readonly epochs = newList<Epoch>();

  // consumers.ts
  readonly process: Listener | undefined;
  loops: Loop[] = [];
  gathering?: boolean;

  // dispatch.ts
  busySlots = 0;
  /** The batches in flight, but for one that is being handed over. */
  readonly flying = newList<Batch<T>>();
  advancing?: boolean;
  readonly spend: Spend | undefined;
  cancelRateTimer: (() => void) | undefined;

  // attempt.ts
  /** A way to stop each attempt and backoff that is under way. */
  readonly waits = newList<(reason: Error) => void>();
  retriesAwaitingRate = 0;

  // report.ts
  unheard: Entry<T>[] = [];
  unheardCount = 0;
  readonly warnUnheard = createWarner();

  // close.ts
  closing: Closing | undefined;
  ended?: boolean;
  unwatch: (() => void) | undefined;

  /** `advance` does whatever has become possible. Call it after any change. */
  constructor(
    readonly emitter: object,
    options: CoreOptions<T>,
    readonly advance: () => void,
  ) {
    this.settings = resolveSettings(options);
    const { name, process, rateLimit, partitionBy, concurrencyPerPartition = 1 } = options;
    this.label = name ? `Batcher '${name}'` : 'Batcher';
    this.process = process && { fn: process };
    this.spend = rateLimit && createRateLimit(rateLimit);
    this.queue = createAccumulator(
      this.settings,
      this.scope,
      advance,
      partitionBy && concurrencyPerPartition,
    );
  }
}

export function errorOf(
  { label }: Source,
  code: BatcherErrorCode,
  message: string,
  options?: ErrorOptions,
): BatcherError {
  return new BatcherError(code, `${label}${message}`, options);
}

export function timedOut(source: Source, what: string, timeoutMs: number): BatcherError {
  return errorOf(source, 'TIMEOUT', `: ${what} timed out after ${timeoutMs} ms`);
}
