import { isThenable } from '../support/async/promises.js';
import { soon } from '../support/runtime.js';

/**
 * Runs `returned.then(onValue).catch(onError)`, as `dataloader` does. Unlike `dataloader`, this
 * also accepts a plain value, or a thenable that has no `catch`.
 *
 * A non-native promise is not wrapped in `Promise.resolve`, because that would add microtasks.
 * Later loads would then be batched differently than with `dataloader`.
 */
export function awaitResult(
  returned: unknown,
  onValue: (value: unknown) => void,
  onError: (error: unknown) => void,
): void {
  const thenable = isThenable(returned) ? returned : Promise.resolve(returned);
  // A faulty thenable can call back more than once. Only its first call counts.
  let isSettled = false;
  let hasCatch = false;

  /**
   * Passes `error` to `onError` one microtask later. Usually `onError` is attached with `catch` at
   * the end of `awaitResult`, so rethrowing the error reaches it. If the thenable has no `catch`,
   * this function schedules the call itself.
   */
  function forwardError(error: unknown): void {
    if (hasCatch) throw error;
    soon(() => onError(error));
  }

  function onFulfilled(value: unknown): void {
    if (isSettled) return;
    isSettled = true;
    try {
      if (isThenable(value)) awaitResult(value, onValue, onError);
      else onValue(value);
    } catch (error) {
      forwardError(error);
    }
  }

  function onRejected(error: unknown): void {
    if (isSettled) return;
    isSettled = true;
    forwardError(error);
  }

  const chained = thenable.then(onFulfilled, onRejected) as Partial<Promise<unknown>> | undefined;
  hasCatch = typeof chained?.catch === 'function';
  if (hasCatch) void chained?.catch?.(onError);
}
