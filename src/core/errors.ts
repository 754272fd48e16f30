/** The ways in which batchline itself can fail a call or an item. */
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

/** An error of batchline's own. Tell them apart by `code`. */
export class BatcherError extends Error {
  override name = 'BatcherError';
  /** What went wrong. */
  readonly code: BatcherErrorCode;
  /** Whether trying again could help: true for `FULL`, `TIMEOUT` and `BATCH_FAILED`. */
  readonly retryable: boolean;

  constructor(code: BatcherErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.retryable = code === 'FULL' || code === 'TIMEOUT' || code === 'BATCH_FAILED';
  }
}

/** Items that were not delivered, and why. Its `cause` is the first item's error. */
export class BatchError<T = unknown> extends BatcherError {
  override name = 'BatchError';
  // Private fields, because no logger or serializer can reach them: items may be private or huge.
  readonly #items: T[];
  readonly #errors: unknown[];

  constructor(code: BatcherErrorCode, message: string, items: T[], errors: unknown[]) {
    super(code, message, { cause: errors[0] });
    this.#items = items;
    this.#errors = errors;
  }

  /** The items. Logging the error leaves them out. */
  get items(): T[] {
    return this.#items;
  }

  /** What each item failed with, in the same order. */
  get errors(): unknown[] {
    return this.#errors;
  }
}

/** True for an `Error` of any realm. */
export function isError(value: unknown): value is Error {
  if (typeof value !== 'object' || value === null) return false;
  if (value instanceof Error) return true;
  // Most results have no message, which spares them the slower test.
  return (
    'message' in value &&
    /^.object (Error|DOMException)/.test(Object.prototype.toString.call(value))
  );
}

/** Words for something thrown. Anything but an `Error` could be an item, so it is not shown. */
export function messageOf(thrown: unknown): string {
  return isError(thrown) ? thrown.message : `a thrown ${typeof thrown}`;
}
