import { onAbort } from './abort.js';
import { after } from './runtime.js';

/** What makes a caller stop waiting. */
export interface Patience {
  readonly signal?: AbortSignal | undefined;
  readonly timeoutMs?: number | undefined;
}

/**
 * Calls `giveUp` on abort or timeout, until the returned function is called.
 * Throws if the signal has aborted already.
 */
export function watch(
  { signal, timeoutMs = Infinity }: Patience,
  timeoutError: (timeoutMs: number) => Error,
  giveUp: (reason: unknown) => void,
): () => void {
  if (signal?.aborted) throw signal.reason;
  const unwatch = signal && onAbort(signal, () => giveUp(signal.reason));
  const cancelTimer = after(timeoutMs, () => giveUp(timeoutError(timeoutMs)));
  return () => {
    unwatch?.();
    cancelTimer();
  };
}
