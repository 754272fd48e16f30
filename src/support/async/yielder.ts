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
 * Resolves in a later turn of the event loop. It uses Node's `scheduler.yield`, because
 * `setImmediate` would hang under a test's fake timers.
 *
 * If `scheduler.yield` is missing, this function waits for a message on a `MessageChannel`. The
 * channel is only a fallback, for two reasons. A channel needs open ports. Also, Bun and Deno can
 * deliver many messages in a row without running any timer in between.
 */
async function nextTurn(): Promise<void> {
  const scheduler = builtIn('timers/promises')?.scheduler;
  await (scheduler?.yield ? scheduler.yield() : nextMessage());
}

function nextMessage(): Promise<void> {
  // Create a new channel each time. A reused channel could deliver the message in the same turn of
  // the event loop as the previous message, and timers and I/O would then get no turn.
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
 * Lets timers and I/O run during a long loop. A loop that awaits only resolved promises would block
 * them. The loop calls `step` in each iteration.
 *
 * After `LONG_RUN_CALLS` calls, `step` schedules a callback for the next turn of the event loop.
 * The caller's loop continues meanwhile. Then one of two things happens:
 *
 * - The callback runs within `LONG_RUN_MS`. The event loop is not blocked, so the count of calls
 *   returns to 0.
 * - The callback has not run by then. `step` returns a promise, and the caller waits for the
 *   callback. The count is kept, so the next `step` schedules another callback at once.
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
      // Ignore a rejection of `nextTurn()`. It can reject in some edge runtimes, where
      // `MessageChannel` is missing or throws.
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
