// A batch in flight: from the first call of each consumer to the release of its slot.

import { isFailure, type Answer } from './answer.js';
import { attempt } from './attempt.js';
import { itemise, itemsOf, type Batch, type Entry } from './batch.js';
import { takeConsumers } from './consumers.js';
import type { Core } from './core.js';
import { emit, listenersOf, type Listener } from './events.js';
import { clear, clearMany, free, settle } from './ledger.js';
import { push } from './list.js';
import { recover } from './recovery.js';
import { report, tellCaller } from './report.js';
import { now } from '../support/runtime.js';
import type { SettledEvent } from './types.js';

export function deliver<T>(core: Core<T>, batch: Batch<T>): void {
  if (listenersOf(core).settled) batch.startedAt = now();
  const consumers = takeConsumers(core);
  batch.consumers = consumers.length;
  for (const consumer of consumers) {
    const items = batch.entries ? itemsOf(batch.entries) : batch.items.slice(0, batch.length);
    const answer = attempt(core, batch, consumer, items, 1);
    if (answer instanceof Promise) void answer.then((late) => judge(core, batch, consumer, late));
    else judge(core, batch, consumer, answer);
  }
  // A batch that is already over, with nobody watching, is spared the clock.
  if (batch.over) return;
  batch.startedAt ??= now();
  batch.link = push(core.flying, batch);
}

/** Takes a consumer's first answer. Plain success, the usual case, needs no object for each item. */
function judge<T>(core: Core<T>, batch: Batch<T>, consumer: Listener, answer: Answer): void {
  const { waiters, length } = batch;
  const results = consumer === core.process ? (answer as unknown[] | undefined) : undefined;
  if (
    batch.entries ||
    (waiters && batch.consumers > 1) ||
    (answer && (isFailure(answer) || answer.length !== length || answer.some(isFailure)))
  ) {
    void recover(core, batch, consumer, answer, (entry, outcome) =>
      record(core, batch, consumer, entry, outcome),
    );
  } else if (!--batch.consumers) {
    waiters?.forEach((waiter, index) => waiter(results?.[index]));
    core.counts.delivered += length;
    free(core, length, batch.bytes);
    clearMany(core, batch.epoch!, length);
    finish(core, batch);
  }
}

/** Takes a consumer's last word on an item. The last consumer's settles it. */
function record<T>(
  core: Core<T>,
  batch: Batch<T>,
  consumer: Listener,
  entry: Entry<T>,
  outcome: unknown,
): void {
  if (isFailure(outcome)) entry.failure ??= outcome;
  else if (consumer === core.process) entry.result = outcome;
  entry.answers = (entry.answers ?? 0) + 1;
  if (entry.answers < batch.consumers) return;
  if (entry.failure) {
    tellCaller(core, entry);
  } else {
    entry.waiter?.(entry.result);
    settle(core, entry, 'delivered');
    clear(core, entry);
  }
  if (++batch.answered < batch.length) return;
  // Failed items that no caller waits for are reported together, and keep the slot meanwhile.
  batch.report = report(core, itemise(batch), 'BATCH_FAILED')?.then(() => finish(core, batch));
  if (!batch.report) finish(core, batch);
}

export function finish<T>(core: Core<T>, batch: Batch<T>): void {
  if (batch.over) return;
  batch.over = true;
  if (batch.id && listenersOf(core).settled) {
    const { startedAt = now() } = batch;
    const event: SettledEvent = {
      id: batch.id,
      partition: batch.lane.partition,
      reason: batch.reason!,
      size: batch.length,
      bytes: batch.bytes,
      failed: batch.entries?.filter((entry) => entry.failure).length ?? 0,
      attempts: batch.attempts,
      waitMs: startedAt - batch.openedAt,
      durationMs: now() - startedAt,
    };
    void emit(core, 'settled', [event]);
  }
  core.busySlots--;
  core.queue.release(batch);
  core.advance();
}
