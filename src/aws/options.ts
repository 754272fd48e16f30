import type { BatcherOptions } from '../batcher/options/options.js';
import { callback, refuse, rule } from '../support/api/checks.js';
import { checkRetry, PATIENT_ATTEMPTS, type RetryOptions } from '../support/api/retry-options.js';

// The interfaces below redeclare some `Batcher` options without changing their types. The purpose
// is to give each option a comment with its AWS default, for an editor to show.

/** When and how often an AWS batcher sends failed items again. */
interface AwsRetryOptions extends RetryOptions {
  /**
   * The most tries of an item, including the first. By default, a throttled try is not counted
   * while other writes are succeeding. If you set this option, every throttled try is counted.
   * Default: 17, or no limit with `journal`.
   */
  readonly attempts?: RetryOptions['attempts'];
  /**
   * Return `true` for an error that should be retried. A final error, such as denied access, is
   * never retried. Default: throttling, timeouts and other temporary errors are retried.
   */
  readonly when?: RetryOptions['when'];
}

/** The options that the AWS batchers share: every `Batcher` option except `process`. */
export interface AwsBatcherOptions<T, R = void> extends Omit<BatcherOptions<T, R>, 'process'> {
  /**
   * How long a batch waits for more items after its first item. With 0, the batch waits only for
   * the end of this turn of the event loop. Default: 100.
   */
  readonly maxWaitMs?: BatcherOptions<T>['maxWaitMs'];
  /** The most calls in flight. Default: 8. */
  readonly concurrency?: BatcherOptions<T>['concurrency'];
  /**
   * The longest that one call to the service may take. After that, the call is aborted and the
   * attempt fails with `TIMEOUT`. Default: 10,000.
   */
  readonly attemptTimeoutMs?: BatcherOptions<T>['attemptTimeoutMs'];
  /**
   * Sends failed items again. What you set is merged with the default. Default: 17 attempts over
   * about 50 s, or unlimited attempts with `journal`.
   */
  readonly retry?: AwsRetryOptions | undefined;
  /** An item's size in bytes. Default: its size as the service counts it. */
  readonly sizeOf?: BatcherOptions<T>['sizeOf'];
  /** The most bytes that may be pending. Default: 256 MiB. */
  readonly maxPendingBytes?: BatcherOptions<T>['maxPendingBytes'];
  /**
   * Checks each new item after the built-in check, and throws to refuse it. The caller gets that
   * error. Default: only the built-in check, which refuses an item that can never be sent.
   */
  readonly validate?: BatcherOptions<T>['validate'];
}

/**
 * Creates the check for the `client` option. Only a `send` method is required, so that users can
 * wrap a client.
 */
export function clientRule(className: string) {
  return rule(className, (value) => typeof (value as { send?: unknown })?.send === 'function');
}

/**
 * Returns the options that all AWS batchers share, with their defaults filled in. `check` is the
 * built-in check, which throws for an item that can never be sent. It runs before the user's own
 * `validate`.
 */
export function sharedOptions<T>(
  factory: string,
  options: Omit<BatcherOptions<T>, 'process'>,
  check: (item: T) => void,
) {
  const { process } = options as { process?: unknown };
  if (process !== undefined) refuse('process', `is not an option of ${factory}`, process);
  const {
    maxWaitMs = 100,
    concurrency = 8,
    attemptTimeoutMs = 10_000,
    retry = {},
    validate = () => {},
  } = options;
  // `Batcher` receives only the wrapped `retry` and `validate` that are built below. So the user's
  // original values must be checked here.
  checkRetry(retry, 'retry');
  callback(validate, 'validate');
  return {
    maxWaitMs,
    concurrency,
    attemptTimeoutMs,
    retry: {
      ...retry,
      attempts: retry.attempts ?? (options.journal ? Infinity : PATIENT_ATTEMPTS),
    },
    validate(item: T) {
      check(item);
      return validate(item);
    },
  };
}
