import { abortSignal, numberRule, refuse, shape, type Checks } from '../support/api/checks.js';
import { checkByteLimit, limitChecks, type LimitOptions, type Limits } from '../queue/limits.js';

/** The options of `batchesSync`. At least one limit is required. */
export interface BatchesSyncOptions<T> extends Pick<LimitOptions<T>, 'maxBytes' | 'sizeOf'> {
  /** The most items in a batch. Default: no limit. */
  readonly maxSize?: number | undefined;
  /** How long a batch waits for more items after its first one. Default: no limit. */
  readonly maxWaitMs?: number | undefined;
}

/** The options of `batches`. At least one limit is required. */
export interface BatchesOptions<T> extends BatchesSyncOptions<T>, LimitOptions<T> {
  /**
   * When this signal aborts, the loop gets the items already read, and then throws the signal's
   * reason. Default: none.
   */
  readonly signal?: AbortSignal | undefined;
  /** How many items to read ahead while the loop body runs. Default: 0. */
  readonly prefetch?: number | undefined;
}

const { maxSize, maxWaitMs, maxBytes, sizeOf } = limitChecks;
export const checkSyncOptions = shape({ maxSize, maxWaitMs, maxBytes, sizeOf } satisfies Checks<
  BatchesSyncOptions<never>
>);

export const checkOptions = shape({
  ...limitChecks,
  signal: abortSignal,
  prefetch: numberRule('a whole number from 0, or Infinity', (n) => n >= 0 && Math.floor(n) === n),
} satisfies Checks<BatchesOptions<never>>);

export interface IterateLimits<T> extends Limits<T> {
  readonly maxSize: number;
}

export function resolveLimits<T>(options: BatchesOptions<T>): IterateLimits<T> {
  const { maxSize, maxWaitMs, idleMs, maxBytes, sizeOf, waitFrom } = options;
  if ((maxSize ?? maxWaitMs ?? idleMs ?? maxBytes) === undefined) {
    refuse('options', 'must set a limit, such as maxSize or maxWaitMs', undefined);
  }
  checkByteLimit('maxBytes', maxBytes ?? Infinity, sizeOf);
  return {
    maxSize: maxSize ?? Infinity,
    sizeCap: maxSize ?? Infinity,
    maxWaitMs: maxWaitMs ?? Infinity,
    idleMs: idleMs ?? Infinity,
    maxBytes: maxBytes ?? Infinity,
    sizeOf,
    waitFrom,
  };
}
