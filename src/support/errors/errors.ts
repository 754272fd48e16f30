import { hide, INNER } from '../api/hidden.js';

/**
 * The `code` of a `BatcherError`.
 *
 * - `CLOSED`: the batcher is closed, or was closed while the item was paused.
 * - `FULL`: a limit on pending items was reached.
 * - `ITEM_TOO_LARGE`: the item alone is over a byte limit.
 * - `DROPPED`: `overflow` dropped an item that came from `submit()` or a stream.
 * - `TIMEOUT`: an attempt, `submit()`, `flush()` or `close()` ran out of time.
 * - `BAD_RESULT`: a consumer returned an array of the wrong length, or returned a `Map` or `Set`
 *   that contains a failure.
 * - `NO_CONSUMER`: `flush()` or `close()` found items and no consumer.
 * - `NOT_FOUND`: the `Map` from a loader's batch function lacked the key.
 * - `BATCH_FAILED`: items failed, and `errors` says why.
 */
export type BatcherErrorCode =
  | 'CLOSED'
  | 'FULL'
  | 'ITEM_TOO_LARGE'
  | 'DROPPED'
  | 'TIMEOUT'
  | 'BAD_RESULT'
  | 'NO_CONSUMER'
  | 'NOT_FOUND'
  | 'BATCH_FAILED';

/** An error that batchline itself raises. Check `code` to tell the kinds apart. */
export class BatcherError extends Error {
  override name = 'BatcherError';
  /** What went wrong. */
  readonly code: BatcherErrorCode;
  /** Whether trying again could help: true for `FULL`, `TIMEOUT` and `BATCH_FAILED`. */
  readonly retryable: boolean;
  /**
   * Set for `TIMEOUT`. False if `submit()` withdrew its item, so the item will never be sent. True
   * if the item may still be stored.
   */
  declare readonly inFlight?: boolean;

  /** The error that led to this one, if there is one. */
  declare cause?: unknown; // Declared for projects whose `lib` is older than ES2022.

  /** Sets `retryable` according to `code`. */
  constructor(code: BatcherErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.retryable = code === 'FULL' || code === 'TIMEOUT' || code === 'BATCH_FAILED';
  }
}

/** Reports items that were not delivered, and why. `cause` is the first item's error. */
export class BatchError<T = unknown> extends BatcherError {
  override name = 'BatchError';
  /**
   * Whether trying again could help. It is true for the codes `FULL`, `TIMEOUT` and `BATCH_FAILED`,
   * unless every item's error is permanent. An error is permanent if the exported function
   * `isTransient` returns false for it.
   */
  declare readonly retryable: boolean;
  /** @internal Hidden from loggers and serializers, because items may be private or huge. */
  declare readonly [INNER]: () => { items: T[]; errors: unknown[] };

  /** `errors` has one entry for each of `items`. */
  constructor(code: BatcherErrorCode, message: string, items: T[], errors: unknown[]) {
    super(code, message, { cause: errors[0] });
    hide(this, { items, errors });
  }

  /** The items that were not delivered. Logging the error does not print them. */
  get items(): T[] {
    return this[INNER]().items;
  }

  /** Each item's error, in the same order as `items`. */
  get errors(): unknown[] {
    return this[INNER]().errors;
  }

  /**
   * @internal Controls how Node prints this error. Only `cause` is shown, because Node would
   * otherwise print every item's error with its stack.
   */
  [Symbol.for('nodejs.util.inspect.custom')](): Error {
    const { code, message, stack, cause } = this;
    return Object.assign(new BatcherError(code, message, { cause }), this, { stack });
  }
}
