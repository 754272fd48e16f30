import type { Accumulator } from '../../queue/accumulator.js';
import { Entry } from '../../queue/entry.js';
import { Breather } from '../../support/breather.js';
import type { Consumers } from '../dispatch/consumers.js';
import type { Counts } from '../ledger/counts.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Loss } from '../ledger/loss.js';
import type { Settings } from '../options/settings.js';
import type { Shortage, Spool } from '../options/spool.js';
import { Backlog, type Run } from './backlog.js';
import type { Store } from './store.js';
import { entryFor } from './vet.js';

interface Collaborators<T> {
  readonly spool: Spool;
  readonly queue: Pick<Accumulator<T>, 'add' | 'makeDue'>;
  readonly ledger: Ledger<T>;
  readonly counts: Pick<Counts, 'pending' | 'pendingBytes' | 'accept'>;
  readonly consumers: Pick<Consumers<T>, 'areReady'>;
  readonly advance: () => void;
}

/**
 * Writes each item to a journal before it accepts it. `maxPending` and `maxPendingBytes` then bound
 * only the queue: later items wait on disk, and are read back as room comes free.
 */
export class JournalStore<T> implements Store<T> {
  readonly #settings: Settings<T>;
  readonly #with: Collaborators<T>;
  readonly #backlog = new Backlog<T>();
  readonly #breather = new Breather();
  /** Items that were refused on being read, and that are still being reported. */
  #refused = 0;
  #owesFlush = false;
  #isResting = false;
  #isStopped = false;

  constructor(settings: Settings<T>, collaborators: Collaborators<T>) {
    const { spool, ledger, counts } = collaborators;
    this.#settings = settings;
    this.#with = collaborators;
    counts.accept(spool.recovered, 0);
    this.#backlog.pushRun(ledger.cohort, spool.recovered, true);
  }

  get isFull(): boolean {
    const { first } = this.#backlog;
    return !this.#fits(first instanceof Entry ? first.bytes : 1);
  }

  get isBusy(): boolean {
    return this.#isResting;
  }

  /** Every item needs an entry, to hold its position. */
  tryAppend(): boolean {
    return false;
  }

  prepare(entry: Entry<T>): void {
    entry.encoded = this.#with.spool.encode(entry.item);
  }

  tryAccept(entry: Entry<T>): boolean {
    const { spool, ledger, counts } = this.#with;
    const position = entry.encoded && spool.tryAppend(entry.encoded);
    if (!position) return false;
    const goesToQueue = this.#backlog.length === 0 && this.#fits(entry.bytes);
    entry.encoded = undefined;
    entry.position = position;
    entry.cohort = ledger.cohort;
    counts.accept(1, 0);

    if (goesToQueue) {
      this.#enqueue(entry);
    } else if (entry.waiter) {
      this.#backlog.pushEntry(entry);
    } else {
      spool.defer(position);
      this.#backlog.pushRun(entry.cohort, 1, false);
    }
    return true;
  }

  /** `'drop-oldest'` is refused with a journal. */
  tryDisplace(): boolean {
    return false;
  }

  explainFull(): Shortage {
    return this.#with.spool.explainFull();
  }

  secured(): Promise<void> | undefined {
    return this.#with.spool.synced();
  }

  /** It waits for a consumer, so that the listeners are there to take what cannot be read. */
  refill(): void {
    const { queue, consumers } = this.#with;
    if (this.#isResting || this.#isStopped) return;
    const losses: Loss<T>[] = [];
    while (this.#backlog.length > 0 && consumers.areReady && !this.isFull && !this.#rest()) {
      const { first } = this.#backlog;
      if (first instanceof Entry) this.#letIn(first);
      else if (first) this.#read(first, losses);
    }
    if (this.#owesFlush && !this.#isResting) {
      this.#owesFlush = false;
      queue.makeDue('flush');
    }
    if (losses.length > 0) this.#report(losses);
  }

  withdraw(entry: Entry<T>): void {
    if (entry.home === this.#backlog) this.#leaveBacklog(entry);
    else entry.home?.remove(entry);
    this.#with.ledger.drop(entry);
  }

  drain(): Entry<T>[] {
    const entries = this.#backlog.submitted();
    for (const entry of entries) this.#leaveBacklog(entry);
    this.#isStopped = true;
    return entries;
  }

  #fits(bytes: number): boolean {
    const { maxPending, maxPendingBytes } = this.#settings;
    const { pending, pendingBytes } = this.#with.counts;
    return (
      pending - this.#backlog.length + this.#refused < maxPending &&
      pendingBytes + bytes <= maxPendingBytes
    );
  }

  #enqueue(entry: Entry<T>): void {
    entry.isTracked = true;
    this.#with.counts.accept(0, entry.bytes);
    this.#with.queue.add(entry, 0);
  }

  #letIn(entry: Entry<T>): void {
    this.#backlog.remove(entry);
    this.#owesFlush ||= entry.cohort < this.#with.ledger.cohort;
    this.#enqueue(entry);
  }

  /** Its bytes have not been counted yet, and are about to be taken off. */
  #leaveBacklog(entry: Entry<T>): void {
    this.#backlog.remove(entry);
    this.#with.counts.accept(0, entry.bytes);
  }

  /** A large backlog must not hold up the event loop. True if it is time to let that turn. */
  #rest(): boolean {
    const turn = this.#breather.step();
    if (!turn) return false;
    this.#isResting = true;
    void turn.then(() => {
      this.#isResting = false;
      this.#with.advance();
    });
    return true;
  }

  #read(run: Run, losses: Loss<T>[]): void {
    const reading = this.#with.spool.read();
    const item = ('item' in reading ? reading.item : reading.bytes) as T;
    const adopt = (entry: Entry<T>) => {
      entry.cohort = run.cohort;
      entry.position = reading.position;
      return entry;
    };
    try {
      if ('error' in reading) throw reading.error;
      // An item of this run has passed `validate` once, and must not be refused after all.
      this.#backlog.replaceFirst(run, adopt(entryFor(this.#settings, item, run.isRecovered)));
    } catch (error) {
      this.#backlog.replaceFirst(run, undefined);
      losses.push({ entry: adopt(new Entry(item, 0)), error });
    }
  }

  #report(losses: readonly Loss<T>[]): void {
    const { ledger, advance } = this.#with;
    this.#refused += losses.length;
    // They have left room, which the next turn of the engine's loop must fill.
    void Promise.resolve(ledger.fail(losses, 'BATCH_FAILED')).then(() => {
      this.#refused -= losses.length;
      advance();
    });
  }
}
