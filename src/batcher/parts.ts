// Builds a batcher's parts, from the end of an item's way to its start, and joins them up.

import { Accumulator } from '../queue/accumulator.js';
import { Events } from '../support/events.js';
import { captureScope, soon } from '../support/runtime.js';
import { Admission } from './admission/admission.js';
import { Ages } from './admission/ages.js';
import { JournalStore } from './admission/journal-store.js';
import { MemoryStore } from './admission/memory-store.js';
import { Overflow } from './admission/overflow.js';
import type { Store } from './admission/store.js';
import { Attempts } from './delivery/attempts.js';
import { Bisect } from './delivery/bisect.js';
import { Courier } from './delivery/courier.js';
import { Flights } from './delivery/flights.js';
import { Overdue } from './delivery/overdue.js';
import { noRemedy, type Remedy } from './delivery/parcel.js';
import { Retry } from './delivery/retry.js';
import { Consumers } from './dispatch/consumers.js';
import { Dispatcher } from './dispatch/dispatcher.js';
import { Gate } from './dispatch/gate.js';
import { Pauses } from './dispatch/pauses.js';
import { RateLimit } from './dispatch/rate-limit.js';
import { Sidings } from './dispatch/sidings.js';
import { Slots } from './dispatch/slots.js';
import type { Source } from './dispatch/source.js';
import { Counts } from './ledger/counts.js';
import { ExitWatch } from './ledger/exit-watch.js';
import { Flushes } from './ledger/flushes.js';
import { Ledger } from './ledger/ledger.js';
import { Reporter } from './ledger/reporter.js';
import { Unheard } from './ledger/unheard.js';
import type { Settings } from './options/settings.js';
import { SPOOL } from './options/spool.js';

export type Parts<T> = Readonly<ReturnType<typeof createParts<T>>>;

/** A part calls `advance` after a change that may let something else happen. */
export function createParts<T>(settings: Settings<T>, emitter: object, advance: () => void) {
  const { label, rateLimit } = settings;
  const { regulator } = settings.tuning;
  const spool = settings.journal?.[SPOOL](advance);
  const scope = captureScope();
  const events = new Events(emitter, () => label);
  const pauses = new Pauses(settings.partitionBy !== undefined);
  const queue = new Accumulator(
    settings,
    { scope, onWake: advance },
    (partition, inFlight) =>
      inFlight < settings.concurrencyPerLane && !pauses.singlesOut(partition),
  );
  const sidings = regulator?.regroups
    ? new Sidings(queue, regulator, settings.maxBytes)
    : undefined;
  const source: Source<T> = sidings ?? queue;
  const ages = settings.overflow === 'drop-oldest' ? new Ages<T>() : undefined;

  const exitWatch =
    settings.tuning.isInternal || spool ? undefined : new ExitWatch(label, () => counts.pending);
  const counts: Counts = new Counts(queue.express, exitWatch);
  const flushes = new Flushes();
  const reporter = new Reporter<T>(label, events, new Unheard(settings.maxPendingBytes), flushes);
  const ledger = new Ledger(counts, flushes, reporter, (entries, wereTold) => {
    regulator?.release(entries);
    if (spool && wereTold) spool.forget(entries.flatMap(({ position }) => position ?? []));
    else spool?.noteKept(entries.length);
  });

  const slots = new Slots(settings.concurrency, (partition) => {
    source.release(partition);
    advance();
  });
  const rate = rateLimit && new RateLimit(rateLimit, scope, advance);
  const gate = new Gate<T>(slots, pauses, rate, regulator, advance);
  const attempts = new Attempts(label, settings.attemptTimeoutMs);
  const courier = new Courier(label, attempts, createRemedy(settings, events), gate, advance);
  const flights = new Flights(courier, ledger, counts, events);
  const consumers = new Consumers<T>(settings.process, events, counts, advance);
  const dispatcher = new Dispatcher<T>({
    queue: source,
    gate,
    slots,
    pauses,
    rate,
    consumers,
    launch(batch, slot, takers) {
      if (ages) for (const entry of batch.contents.entries()) ages.remove(entry);
      flights.launch(batch, slot, takers);
    },
    scope,
  });

  regulator?.start((barriers) => {
    sidings?.lift(barriers);
    gate.unbar();
    // Not at once: it may be in the middle of a call, or of settling a batch.
    soon(advance);
  });

  const store: Store<T> = spool
    ? new JournalStore(settings, { spool, queue, ledger, counts, consumers, advance })
    : new MemoryStore(settings, queue, ledger, counts, ages);
  const overflow = new Overflow(settings, store, ledger, events);
  const admission = new Admission(settings, store, overflow, queue, advance);

  return {
    scope,
    events,
    spool,
    admission,
    store,
    queue,
    source,
    regulator,
    consumers,
    dispatcher,
    attempts,
    flights,
    ledger,
    counts,
    flushes,
    reporter,
  };
}

function createRemedy<T>(
  { label, retry, bisect, journal, tuning }: Settings<T>,
  events: Events,
): Remedy {
  const retrying = retry ? new Retry(retry, events, tuning.regulator) : noRemedy;
  const watched = journal ? new Overdue(label, retrying) : retrying;
  return bisect ? new Bisect(bisect, events, watched) : watched;
}
