import { checkByteLimit, limitChecks } from '../../queue/limits.js';
import {
  abortSignal,
  callback,
  count,
  delay,
  MAX_DELAY_MS,
  numberRule,
  oneOf,
  refuse,
  rule,
  shape,
  text,
  type Check,
  type Checks,
} from '../../support/api/checks.js';
import type { Listener } from '../../support/api/events.js';
import { checkRetry, PATIENT_ATTEMPTS } from '../../support/api/retry-options.js';
import { LISTENERS } from '../../support/api/spelling.js';
import type { BatcherChanges, BatcherOptions } from './options.js';
import { CREATE_STORE, type StoreFactory } from '../extension/store.js';
import { INTERNAL, type InternalOptions } from '../extension/internal.js';

const DEFAULT_MAX_WAIT_MS = 1000;
const DEFAULT_ATTEMPTS = 5;
const DEFAULT_MAX_PENDING = 1_000_000;
/** The default `maxPending` with a journal. It is lower, because further items can wait on disk. */
const DEFAULT_MAX_PENDING_WITH_JOURNAL = 100_000;
const DEFAULT_MAX_PENDING_BYTES = 256 * 2 ** 20;

const span = numberRule(
  `above 0 and at most ${MAX_DELAY_MS} ms`,
  (value) => value > 0 && value <= MAX_DELAY_MS,
);

const checkRates = shape(
  { items: count, batches: count, bytes: count, perMs: span },
  '{ items: #, perMs: 1000 }',
);

const checkRateLimit: Check = (value, name) => {
  checkRates(value, name);
  const { items, batches, bytes, perMs } = value as Record<string, unknown>;
  if ((items ?? batches ?? bytes) === undefined) {
    refuse(`${name}.items`, 'must be given, unless batches or bytes is', items);
  }
  span(perMs, `${name}.perMs`);
};

const checks = {
  ...limitChecks,
  maxSize: (value, name) => typeof value === 'function' || count(value, name),
  process: callback,
  partitionBy: callback,
  orderingKey: callback,
  validate: callback,
  concurrency: count,
  adaptive: oneOf(true, false),
  concurrencyPerPartition: count,
  rateLimit: checkRateLimit,
  maxPending: count,
  maxPendingPerPartition: count,
  maxPendingBytes: count,
  overflow: oneOf('throw', 'drop-newest', 'drop-oldest'),
  retry: checkRetry,
  attemptTimeoutMs: delay,
  bisect: callback,
  dropAbandoned: oneOf(true, false),
  signal: abortSignal,
  name: text,
  journal: rule('what openJournal() resolves to', (value) => CREATE_STORE in Object(value)),
} satisfies Checks<BatcherOptions<never>>;

const checkOptions = shape(checks, '{ maxSize: #, process }');

const isFixed: Check = (value, name) => refuse(name, 'cannot be changed by configure()', value);

const checkChanges = shape({
  ...Object.fromEntries(Object.keys(checks).map((name) => [name, isFixed])),
  concurrency: checks.concurrency,
  maxSize: checks.maxSize,
  maxWaitMs: checks.maxWaitMs,
  rateLimit: (value, name) => value === null || checkRateLimit(value, name),
});

/**
 * The options as the internal code sees them. The result type of the `process` option is left out,
 * because the batcher only passes results to `submit()` callers and does not need their type.
 */
export type CoreOptions<T> = Omit<BatcherOptions<T>, 'process'> & {
  readonly process?: ((items: T[], context: never) => unknown) | undefined;
  readonly [INTERNAL]?: InternalOptions<T>;
};

/**
 * A batcher's options: checked, copied, and with defaults filled in. Only `configure()` changes
 * them.
 */
export type Settings<T> = Readonly<ReturnType<typeof resolveSettings<T>>>;

export function resolveSettings<T>(options: CoreOptions<T>) {
  checkOptions(options, undefined, [...LISTENERS, ...(options?.[INTERNAL]?.ownOptions ?? [])]);
  const {
    sizeOf,
    journal,
    adaptive = false,
    retry = journal || adaptive ? {} : undefined,
    idleMs = Infinity,
    maxWaitMs = idleMs < Infinity ? Infinity : DEFAULT_MAX_WAIT_MS,
    maxBytes = Infinity,
    maxPendingBytes = sizeOf ? DEFAULT_MAX_PENDING_BYTES : Infinity,
    maxPendingPerPartition = Infinity,
  } = options;
  const limits = resolveLimits(
    options.maxSize ?? Infinity,
    options.rateLimit,
    { maxBytes, maxPendingBytes },
    sizeOf,
  );
  if (options.orderingKey && options.partitionBy) {
    refuse('orderingKey', 'cannot be used with partitionBy', options.orderingKey);
  }
  if (journal && options.overflow === 'drop-oldest') {
    refuse('overflow', "must be 'throw' or 'drop-newest' with a journal", options.overflow);
  }
  if (journal && options.dropAbandoned) {
    refuse('dropAbandoned', 'cannot be used with a journal', options.dropAbandoned);
  }
  if (maxPendingPerPartition < Infinity && (journal || !options.partitionBy)) {
    const why = journal ? 'cannot be used with a journal' : 'needs partitionBy';
    refuse('maxPendingPerPartition', why, maxPendingPerPartition);
  }
  const limitedAttempts = adaptive ? PATIENT_ATTEMPTS : DEFAULT_ATTEMPTS;
  const attempts = journal ? Infinity : limitedAttempts;
  // Every field is listed, with no spread, so that all settings objects have the same hidden class
  // in V8. This keeps reading them fast.
  return {
    sizeOf,
    idleMs,
    maxWaitMs,
    maxBytes: limits.maxBytes,
    maxPendingBytes,
    byteLimits: limits.byteLimits,
    maxItemBytes: limits.maxItemBytes,
    label: options.name ? `Batcher '${options.name}'` : 'Batcher',
    process: options.process as Listener['fn'] | undefined,
    signal: options.signal,
    internal: options[INTERNAL] ?? {},
    concurrencyPerPartition: options.partitionBy
      ? (options.concurrencyPerPartition ?? 1)
      : Infinity,
    waitFrom: options.waitFrom,
    maxSize: limits.maxSize,
    sizeCap: limits.sizeCap,
    partitionBy: options.partitionBy,
    orderingKey: options.orderingKey,
    validate: options.validate,
    concurrency: options.concurrency ?? 1,
    adaptive,
    rateLimit: limits.rateLimit,
    maxPending:
      options.maxPending ?? (journal ? DEFAULT_MAX_PENDING_WITH_JOURNAL : DEFAULT_MAX_PENDING),
    maxPendingPerPartition,
    overflow: options.overflow ?? 'throw',
    journal: journal as StoreFactory | undefined,
    retry: retry && { ...retry, attempts: retry.attempts ?? attempts, isAdaptive: adaptive },
    attemptTimeoutMs: options.attemptTimeoutMs ?? Infinity,
    bisect: options.bisect,
    dropAbandoned: options.dropAbandoned ?? false,
  };
}

/**
 * Checks the argument of `configure()`, and returns the new settings without applying them. Throws
 * if any change is invalid.
 */
export function resolveChanges<T>(settings: Settings<T>, changes: BatcherChanges) {
  checkChanges(changes);
  // Refuse an argument such as a promise, an empty array or a `Map`. Such a value has no unknown
  // field, so `checkChanges` accepts it. Without this check, `configure()` would silently do
  // nothing.
  const kind = Object.prototype.toString.call(changes).slice('[object '.length, -1);
  if (kind !== 'Object' && !Object.keys(checks).some((name) => name in changes))
    throw new TypeError(`configure() takes an object, such as { maxSize: 100 }; got ${kind}`);
  const {
    concurrency = settings.concurrency,
    maxSize = settings.maxSize,
    maxWaitMs = settings.maxWaitMs,
    rateLimit = settings.rateLimit,
  } = settings.internal.revise?.(changes) ?? changes;
  const limits = resolveLimits(
    maxSize,
    rateLimit ?? undefined,
    settings.byteLimits,
    settings.sizeOf,
  );
  return { concurrency, maxWaitMs, ...limits };
}

/** Computes the size limits for an item and for a batch. A rate limit can lower both. */
export function resolveLimits(
  maxSize: NonNullable<BatcherChanges['maxSize']>,
  rateLimit: BatcherOptions<never>['rateLimit'],
  { maxBytes, maxPendingBytes }: { maxBytes: number; maxPendingBytes: number },
  sizeOf: unknown,
) {
  const { items = Infinity, batches = Infinity, bytes = Infinity } = rateLimit ?? {};
  const byteLimits = { maxBytes, 'rateLimit.bytes': bytes, maxPendingBytes };
  for (const [name, limit] of Object.entries(byteLimits)) checkByteLimit(name, limit, sizeOf);
  return {
    maxSize,
    /**
     * The most items in one call of a consumer. This also applies to a batch that was formed before
     * `configure()` lowered the limit.
     */
    sizeCap: Math.min(typeof maxSize === 'number' ? maxSize : Infinity, items),
    rateLimit: rateLimit && { items, batches, bytes, perMs: rateLimit.perMs },
    byteLimits,
    maxBytes: Math.min(maxBytes, bytes),
    maxItemBytes: Math.min(maxBytes, bytes, maxPendingBytes),
  };
}
