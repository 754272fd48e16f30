import { builtIn, now } from '../runtime.js';
import { guard } from './promises.js';

/**
 * How many calls of `step` pass before the yielder checks whether the event loop is blocked.
 * Occasional calls therefore cost almost nothing.
 */
const LONG_RUN_CALLS = 200;
/** How long the caller's loop may keep timers and I/O waiting before `step` makes it pause. */
const LONG_RUN_MS = 4;

/**
 * Resolves in a later turn of the event loop. It uses Node's `scheduler.yield`, which works under a
 * test's fake timers, where `setImmediate` would hang.
 *
 * Without `scheduler.yield`, it posts a message on a `MessageChannel`. That is only the fallback,
 * because it needs open ports, and Bun and Deno can deliver many messages in a row without running
 * a timer.
 */
async function nextTurn(): Promise<void> {
  const scheduler = builtIn('timers/promises')?.scheduler;
  await (scheduler?.yield ? scheduler.yield() : nextMessage());
}

function nextMessage(): Promise<void> {
  // Each call needs a new channel, because one channel can deliver many messages in a single turn.
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    (port1 as unknown as { onmessage: () => void }).onmessage = () => {
      port1.close();
      port2.close();
      resolve();
    };
    port2.postMessage(undefined);
  });
}

/**
 * Keeps a loop that awaits already resolved promises from starving timers and I/O. The loop calls
 * `step` in each iteration.
 *
 * After `LONG_RUN_CALLS` calls of `step`, the yielder schedules a callback for the next turn of the
 * event loop, and lets the loop go on. If the callback runs within `LONG_RUN_MS`, nothing is
 * starved, and the count of calls starts again. Otherwise `step` returns a promise that makes the
 * loop wait for the callback. The count is not reset in that case, so the first call of `step`
 * after the wait schedules another callback.
 */
export class Yielder {
  #calls = 0;
  /**
   * Resolves in the next turn of the event loop. Unset if the yielder is not waiting for a turn.
   */
  #turn: Promise<void> | undefined;
  #requestedAt = 0;
  /** True once a caller has been told to wait for `#turn`. */
  #isAwaited = false;

  /** Counts a call, and returns a promise if the caller should wait for the event loop. */
  step(): Promise<void> | undefined {
    this.#calls++;
    if (this.#calls < LONG_RUN_CALLS) return undefined;
    if (!this.#turn) {
      this.#requestedAt = now();
      // In some edge runtimes `MessageChannel` is missing, or throws.
      this.#turn = guard(nextTurn(), () => {}).then(() => this.#onTurn());
    }
    this.#isAwaited ||= now() - this.#requestedAt >= LONG_RUN_MS;
    return this.#isAwaited ? this.#turn : undefined;
  }

  #onTurn(): void {
    if (!this.#isAwaited) this.#calls = 0;
    this.#turn = undefined;
    this.#isAwaited = false;
  }
}
