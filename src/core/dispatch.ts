import { nextOf } from './accumulator.js';
import type { Batch } from './batch.js';
import { consumersReady, isStranded, noConsumer } from './consumers.js';
import type { Core } from './core.js';
import { deliver } from './delivery.js';
import { admitWaiting, unqueue } from './intake.js';
import { failFlushes } from './ledger.js';
import { first } from './list.js';
import { after } from '../support/runtime.js';

/**
 * Hands over each due batch that a slot, the consumers and the rate allow. A call from inside a
 * consumer returns at once and the running loop picks up its work, so the stack stays flat.
 */
export function advance<T>(core: Core<T>): void {
  if (core.advancing) return;
  core.advancing = true;
  try {
    for (let batch; (batch = nextBatch(core));) handOver(core, batch);
  } finally {
    core.advancing = false;
  }
  if (core.busySlots) return;
  if (first(core.epochs) && isStranded(core)) failFlushes(core, noConsumer(core));
  core.closing?.onIdle();
}

function nextBatch<T>(core: Core<T>): Batch<T> | undefined {
  admitWaiting(core);
  core.cancelRateTimer?.();
  const batch = nextOf(core.queue);
  if (!batch || core.busySlots >= core.settings.concurrency) return;
  if (core.retriesAwaitingRate || !consumersReady(core)) return;
  const delayMs = core.spend?.(batch.length);
  if (!delayMs) return batch;
  core.cancelRateTimer = after(delayMs, core.advance);
}

function handOver<T>(core: Core<T>, batch: Batch<T>): void {
  core.queue.take(batch);
  core.busySlots++;
  batch.id = ++core.counts.batches;
  batch.entries?.forEach((entry) => unqueue(core, entry));
  core.scope.runInAsyncScope(() => deliver(core, batch));
}
