// Builds a batcher's components and connects them. `Admission`, which accepts new items, is built
// last because it depends on the other components.

import { Accumulator, type DueBatch } from '../queue/accumulator.js';
import { Events } from '../support/api/events.js';
import type { PartitionKey } from '../support/api/types.js';
import { captureScope, soon } from '../support/runtime.js';
import { AdaptiveLimiter } from './limiters/adaptive/limiter.js';
import { Admission } from './admission/admission.js';
import { Droppable } from './admission/droppable.js';
import { MemoryStore } from './admission/memory-store.js';
import { Overflow } from './admission/overflow.js';
import { PartitionLimit } from './admission/partition-limit.js';
import { Writers } from './admission/writers.js';
import { hostFor } from './admission/store-host.js';
import { AnswerReader } from './consumers/answer.js';
import { AbandonedItems } from './delivery/abandoned-items.js';
import { Attempts } from './delivery/attempts.js';
import { bisecting } from './retry/bisect.js';
import { Flights } from './delivery/flights.js';
import { noRemedy } from './delivery/remedy.js';
import { retrying } from './retry/retry.js';
import { Sender } from './delivery/sender.js';
import { Consumers } from './consumers/consumers.js';
import { DispatchControl } from './dispatch/control.js';
import { PlainDispatcher } from './dispatch/dispatcher.js';
import { RegroupDispatcher } from './regroup/dispatcher.js';
import { regrouping, resendingUnsent } from './regroup/policy.js';
import { HeldItems } from './regroup/held-items.js';
import { KeyOrder } from './regroup/key-order.js';
import { Limiters } from './limiters/limiters.js';
import { Pauses } from './dispatch/waits/pauses.js';
import { inOrder } from './retry/policy.js';
import { LateItems } from './limiters/late-items.js';
import { PartWatches } from './retry/part-watches.js';
import { RetryQueue } from './retry/retry-queue.js';
import { Slots } from './dispatch/waits/slots.js';
import { WaitLists } from './dispatch/waits/wait-lists.js';
import { Counts } from './ledger/counts.js';
import { DropReporter } from './ledger/drop-reporter.js';
import { ExitWatch } from './ledger/exit-watch.js';
import { Flushes } from './ledger/flushes.js';
import { Ledger, type OnCleared } from './ledger/ledger.js';
import { Reporter } from './ledger/reporter.js';
import { Unhandled } from './ledger/unhandled.js';
import type { Settings } from './options/settings.js';
import { CREATE_STORE, type MemoryLimit, type Store } from './extension/store.js';

export type Parts<T> = Readonly<ReturnType<typeof createParts<T>>>;

/**
 * Builds all the components of one batcher. `advance` runs the batcher's main loop. The components
 * call it after any change that may let the batcher accept a waiting item or start a batch.
 */
export function createParts<T>(settings: Settings<T>, emitter: object, advance: () => void) {
  const { label, journal, partitionBy, orderingKey, maxPendingPerPartition } = settings;
  const { pacer, isInternal } = settings.internal;
  const scope = captureScope();
  const events = new Events(emitter, () => label);

  // The components in which items wait to be sent.
  const pauses = new Pauses(label, !!(partitionBy ?? orderingKey));
  const lists = new WaitLists<T>();
  const keys = orderingKey && new KeyOrder(pauses, lists);
  const queue = new Accumulator(
    settings,
    { scope, onWake: advance },
    (partition, inFlight) =>
      !pauses.holds(partition) && inFlight < settings.concurrencyPerPartition,
    keys,
  );
  const slots = new Slots();
  const held = (keys ?? pacer?.regroups) ? new HeldItems(lists, keys, settings) : undefined;
  // `sharesCalls` is true if items from different batches may be sent in one call of the consumer.
  // It is false with the `bisect` option, which looks for the bad item behind a failed call. If the
  // call mixed batches, `bisect` could blame an item from the wrong batch.
  const sharesCalls = !!pacer?.regroups && !settings.bisect;
  const policy = held ? regrouping(sharesCalls) : inOrder(slots, settings.adaptive);
  const abandoned = settings.dropAbandoned
    ? new AbandonedItems<T>((entry) => store.withdraw(entry))
    : undefined;
  const retries: RetryQueue<T> = new RetryQueue({
    slots,
    pauses,
    lists,
    policy,
    limits: settings,
    watches: abandoned && new PartWatches(abandoned),
    defer: (task) => flights.awaitReport(Promise.resolve(), () => scope.runInAsyncScope(task)),
    advance,
  });
  const droppable = settings.overflow === 'drop-oldest' ? new Droppable<T>() : undefined;
  const partitions =
    maxPendingPerPartition < Infinity
      ? new PartitionLimit(maxPendingPerPartition, queue)
      : undefined;

  // The ledger: counts the items and reports what became of each.
  const tellsAtExit = !isInternal && !journal;
  // `countPending` counts the items that would be lost if the Node process exited now. These are
  // the pending items (`countOwed`), plus the stream writes that the batcher has not yet accepted.
  // Pending items are left out if a journal keeps them, or if their callers abandoned them.
  const countOwed = (): number => (journal ? 0 : counts.pending - (abandoned?.pending ?? 0));
  const countPending = (): number => countOwed() + writers.countUnaccepted();
  const lacksConsumer = () => consumers.areMissing;
  const exitWatch = isInternal ? undefined : new ExitWatch({ label, countPending, lacksConsumer });
  const counts: Counts = new Counts(queue.fastPath, tellsAtExit ? exitWatch : undefined);
  const writers = new Writers<T>(exitWatch);
  const flushes = new Flushes();
  const bySize: MemoryLimit<T> = {
    maxBytes: settings.maxPendingBytes,
    bytesOf: ({ bytes }) => bytes,
  };
  const unhandled = new Unhandled<T>((): MemoryLimit<T> => store.memoryLimit ?? bySize, flushes);
  const reporter = new Reporter(label, events, unhandled, tellsAtExit);
  const drops = new DropReporter(label, events);
  const onCleared: OnCleared<T> = (entries, wereHandled) => {
    keys?.release(entries);
    store.release(entries, wereHandled);
  };
  const ledger = new Ledger({ counts, flushes, reporter, partitions, onCleared });

  // Delivery: calls the consumers, and retries or bisects what fails.
  const answers = new AnswerReader(label);
  const attempts = new Attempts(label, settings.attemptTimeoutMs, answers, abandoned);
  const flights = new Flights({ ledger, counts, events, queue, advance });
  const retried = settings.retry ? retrying(settings.retry, events) : noRemedy;
  const bisected = settings.bisect ? bisecting(settings.bisect, events, retried) : retried;
  const remedy = pacer ? resendingUnsent(bisected) : bisected;
  const onRetry = (failingMs: number, error: unknown) => store.noteRetry?.(failingMs, error);
  const sender = new Sender({ answers, attempts, flights, retries, remedy, onRetry, advance });

  // Dispatch: decides which batch starts next, and when.
  const consumers: Consumers<T> = new Consumers<T>(settings.process, events, counts, advance);
  // A pacer slows calls down to suit a destination. If items stay in their batches (`held` is
  // unset), the pacer delays only the `process` callback. `process` and the other consumers then
  // get the same batch at different times. So the rate limit keeps two counts in that case: one for
  // `process`, and one for the other consumers.
  const audiences = pacer && !held ? (['process', 'others'] as const) : undefined;
  const limiters = new Limiters<T>(settings, scope, advance, audiences);
  /** Gives the current `concurrency` and `rateLimit` to the components that enforce them. */
  const applyLimits = () => {
    slots.limit = settings.concurrency;
    pacer?.configure(settings);
    limiters.setRate(settings.rateLimit);
  };
  applyLimits();
  if (pacer) limiters.add(pacer);
  const adaptive = settings.adaptive ? new AdaptiveLimiter(slots) : undefined;
  if (adaptive) limiters.add(adaptive);
  const late = new LateItems();
  const onLaunch = droppable && ((batch: DueBatch<T>) => droppable.removeAll(batch.contents));
  // The spread comes last in the object literals below. V8 gives a literal that starts with a
  // spread a new hidden class each time, which makes its properties slow to read.
  const sending = { queue, retries, limiters, sender, advance };
  const common = {
    slots,
    late,
    abandoned,
    consumers,
    flights,
    scope,
    limits: settings,
    onLaunch,
    ...sending,
  };
  const dispatcher =
    (keys ?? pacer)
      ? new RegroupDispatcher({ held, keys, pacer, sharesCalls, ...common })
      : new PlainDispatcher(common);
  const mayGo = keys?.mayGo ?? (() => true);
  const dispatch = new DispatchControl<T>({ dispatcher, pauses, lists, held, mayGo, ...sending });
  pacer?.start((freed) => {
    for (const resource of freed) lists.wakeFirst(resource);
    // Run the main loop in a microtask, and not now. The loop calls the pacer, and the pacer may
    // have called this callback from the middle of one of its own methods.
    soon(advance);
  });

  // Admission: checks each new item, and accepts it if there is room.
  const store: Store<T> =
    journal?.[CREATE_STORE](
      hostFor(settings, queue, ledger, { counts, consumers, dispatch, advance }),
    ) ?? new MemoryStore(settings, queue, ledger, counts, droppable);
  const hasPausedItems = (partition?: PartitionKey) =>
    partition === undefined ? dispatch.hasPausedItems : pauses.isPaused(partition);
  const overflow = new Overflow({ settings, store, ledger, drops, hasPausedItems });
  const admission = new Admission(settings, queue, {
    store,
    partitions,
    overflow,
    abandoned,
    counts,
    sender,
    pauses,
    advance,
    onUnanswered: (entry) => {
      // A `submit()` has timed out. Start timing the consumer's calls, so that `late` can predict
      // which other `submit()` calls will time out. Timing starts only now, so that a batcher with
      // no timeouts never pays for it.
      limiters.observe(late);
      late.noteUnanswered(entry);
    },
  });

  return {
    scope,
    events,
    applyLimits,
    adaptive,
    overflow,
    admission,
    abandoned,
    writers,
    store,
    queue,
    held,
    retries,
    pauses,
    limiters,
    exitWatch,
    consumers,
    dispatch,
    lists,
    sender,
    attempts,
    flights,
    ledger,
    counts,
    flushes,
    reporter,
    drops,
    unhandled,
  };
}
