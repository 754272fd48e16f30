import { queuedOf } from './accumulator.js';
import { Failure } from './answer.js';
import { itemise } from './batch.js';
import { isStranded, noConsumer } from './consumers.js';
import { timedOut, type Closing, type Core } from './core.js';
import { finish } from './delivery.js';
import type { BatcherError } from '../support/errors.js';
import { emit } from './events.js';
import { closed } from './intake.js';
import { failFlushes } from './ledger.js';
import { toArray } from './list.js';
import { report, takeUnheard } from './report.js';
import { after, now, soon } from '../support/runtime.js';

export function close<T>(core: Core<T>, timeoutMs = Infinity): Promise<void> {
  const closing = (core.closing ??= startClosing(core));
  closing.limitTo(timeoutMs);
  core.advance();
  return closing.outcome;
}

/** Waits for the last item or gives up on time, then lets go of everything. */
function startClosing<T>(core: Core<T>): Closing {
  let settle: () => void;
  let error: Error | undefined;
  let deadline = Infinity;
  let cancelTimer: (() => void) | undefined;

  const end = () => {
    if (core.ended) return;
    core.ended = true;
    cancelTimer?.();
    core.queue.deadlines.stop();
    // A flush can still be waiting only if a listener outlasted the timeout.
    failFlushes(core, error!);
    for (const loop of core.loops) loop.leave();
    soon(() => {
      void emit(core, 'close', []);
      settle();
    });
  };

  /** Fails every item that is not settled, in flight or not. */
  const giveUp = (reason: BatcherError) => {
    for (const stop of toArray(core.waits)) stop(reason);
    for (const put of toArray(core.puts)) put.settle(closed(core));
    const batches = toArray(core.flying);
    for (const batch of core.queue.waiting()) {
      batches.push(batch);
      core.queue.take(batch);
      core.busySlots++;
    }
    const entries = batches.flatMap(itemise).filter((entry) => !entry.cleared);
    for (const entry of entries) entry.failure ??= new Failure(reason);
    error = takeUnheard(core, reason.code, entries) ?? reason;
    const reports = [report(core, entries, reason.code), ...batches.map((batch) => batch.report)];
    for (const batch of batches) finish(core, batch);
    // eslint-disable-next-line @typescript-eslint/await-thenable -- most batches have no report
    void Promise.all(reports).then(end);
  };

  const limitTo = (timeoutMs: number) => {
    if (core.ended || now() + timeoutMs >= deadline) return;
    deadline = now() + timeoutMs;
    cancelTimer?.();
    cancelTimer = after(timeoutMs, () => {
      if (error) return end();
      // The error listeners get as long again.
      deadline = Infinity;
      limitTo(timeoutMs);
      core.scope.runInAsyncScope(() => giveUp(timedOut(core, 'close()', timeoutMs)));
    });
  };

  const onIdle = () => {
    if (error) return;
    if (isStranded(core)) return giveUp(noConsumer(core));
    if (queuedOf(core.queue)) return;
    error = takeUnheard(core);
    end();
  };

  const outcome = new Promise<void>((resolve, reject) => {
    settle = () => (error ? reject(error) : resolve());
  });
  // Listeners or a warning tell of each failure too, so a rejection nobody heeds need not crash.
  outcome.catch(() => {});
  core.unwatch?.();
  core.queue.makeDue('close');
  return { outcome, onIdle, limitTo };
}
