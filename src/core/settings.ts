import {
  abortSignal,
  callback,
  count,
  delay,
  oneOf,
  shape,
  span,
  text,
  type Checks,
} from './checks.js';
import { byteLimit, limitChecks, resolveLimits } from './limits.js';
import type { BatcherOptions } from './options.js';
import { checkRetry, RetryPolicy } from './retry.js';

const checkOptions = shape({
  ...limitChecks,
  maxSize: (value, name) => {
    if (typeof value !== 'function') count(value, name);
  },
  process: callback,
  partitionBy: callback,
  validate: callback,
  concurrency: count,
  concurrencyPerPartition: count,
  rateLimit: shape({ items: count, perMs: span }, ['items', 'perMs']),
  maxPending: count,
  maxPendingBytes: count,
  overflow: oneOf('throw', 'drop-newest', 'drop-oldest'),
  retry: checkRetry,
  attemptTimeoutMs: delay,
  bisect: callback,
  signal: abortSignal,
  name: text,
} satisfies Checks<BatcherOptions<never>>);

/** A batcher's options: checked, copied, and with defaults filled in. */
export type Settings<T> = Readonly<ReturnType<typeof resolveSettings<T>>>;

export function resolveSettings<T>(options: BatcherOptions<T, unknown>) {
  checkOptions(options, '');
  const { sizeOf, partitionBy, rateLimit, retry, name } = options;
  const idles = (options.idleMs ?? Infinity) < Infinity;
  const maxPendingBytes = options.maxPendingBytes ?? (sizeOf ? 256 * 2 ** 20 : Infinity);
  return {
    limits: resolveLimits(options, options.maxWaitMs ?? (idles ? Infinity : 1000)),
    maxSize: options.maxSize ?? Infinity,
    process: options.process,
    partitionBy,
    validate: options.validate,
    concurrency: options.concurrency ?? 1,
    concurrencyPerPartition: partitionBy ? (options.concurrencyPerPartition ?? 1) : Infinity,
    rateItems: rateLimit?.items ?? Infinity,
    ratePerMs: rateLimit?.perMs ?? 0,
    maxPending: options.maxPending ?? 1_000_000,
    maxPendingBytes: byteLimit('maxPendingBytes', maxPendingBytes, sizeOf),
    overflow: options.overflow ?? 'throw',
    retry: retry && new RetryPolicy(retry),
    attemptTimeoutMs: options.attemptTimeoutMs ?? Infinity,
    bisect: options.bisect,
    /** Starts each message. */
    label: name ? `Batcher '${name}'` : 'Batcher',
  };
}
