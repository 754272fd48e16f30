import type { Accumulator } from '../../queue/accumulator.js';
import { Entry, rejectWaiter } from '../../queue/entry.js';
import { partitionOf } from '../../queue/limits.js';
import { reasonOf } from '../../support/async/abort.js';
import { TIMER_RESOLUTION_MS } from '../../support/async/timeout.js';
import { Yielder } from '../../support/async/yielder.js';
import { List, type Link } from '../../support/collections/list.js';
import type { BatcherError } from '../../support/errors/errors.js';
import { now, soon } from '../../support/runtime.js';
import type { PartitionKey } from '../../support/api/types.js';
import { watch, type WaitOptions } from '../../support/async/watch.js';
import type { AbandonedItems } from '../delivery/abandoned-items.js';
import type { Sender } from '../delivery/sender.js';
import type { Pauses } from '../dispatch/waits/pauses.js';
import type { Counts } from '../ledger/counts.js';
import { closedError, passedOverError, timeoutError, withCauses } from '../messages.js';
import { checkPutOptions, checkSubmitOptions } from '../options/call-options.js';
import type { Settings } from '../options/settings.js';
import type { Overflow } from './overflow.js';
import type { PartitionLimit } from './partition-limit.js';
import type { FeedWrite } from '../extension/feed.js';
import type { Store } from '../extension/store.js';
import { entryFor, maxSizeOf, sizeOfItem, validateItem } from './check-item.js';
import { WriteOrder } from './write-order.js';

type Queue<T> = Pick<Accumulator<T>, 'fastPath' | 'finishRun' | 'tryJoin' | 'makeDue' | 'hasNext'>;

/** A `put()`, or a stream's write, that waits for room. */
interface Put<T> {
  readonly entry: Entry<T>;
  readonly write?: FeedWrite<T> | undefined;
  readonly resolve: () => void;
  readonly reject: (reason: unknown) => void;
}

interface Collaborators<T> {
  readonly store: Store<T>;
  readonly partitions: PartitionLimit | undefined;
  readonly overflow: Overflow<T>;
  readonly abandoned: AbandonedItems<T> | undefined;
  readonly counts: Pick<Counts, 'progress' | 'pending'>;
  readonly sender: Pick<Sender<T>, 'currentFailure'>;
  readonly pauses: Pick<Pauses, 'isPaused'>;
  readonly advance: () => void;
  /** Called when a `submit()` times out. */
  readonly onUnanswered: (entry: Entry<T>) => void;
}

/** Checks each new item, and accepts items in order of arrival while there is room. */
export class Admission<T> {
  readonly #with: Collaborators<T>;
  readonly #settings: Settings<T>;
  readonly #queue: Queue<T>;
  /**
   * Every `put()` or stream write that is waiting to be accepted. Each maps to a function that
   * removes the call from the lists in which it waits.
   */
  readonly #waiting = new Map<Put<T>, () => void>();
  /**
   * The `put()` calls and stream writes that wait for the batcher to have room, oldest first. A
   * call joins this list only when nothing else blocks it: its partition must have room, and the
   * earlier writes of its stream must have been accepted.
   */
  readonly #puts = new List<Put<T>>();
  readonly #writeOrder = new WriteOrder();
  readonly #yielder = new Yielder();
  #isFull = false;
  /**
   * How many items had been delivered or had failed (`counts.progress`) when a new item last found
   * the batcher full. It is -1 if that has never happened.
   */
  #refusedAt = -1;
  #isClosed = false;
  /**
   * True if `add` must create an `Entry` for every item and run every check, with no shortcut. The
   * `orderingKey` and `maxPendingPerPartition` options need this. It is also set when the batcher
   * closes, so that `add` reaches the check that throws `CLOSED`.
   */
  #takesSlowPath: boolean;

  constructor(settings: Settings<T>, queue: Queue<T>, collaborators: Collaborators<T>) {
    this.#with = collaborators;
    this.#settings = settings;
    this.#queue = queue;
    this.#takesSlowPath = settings.orderingKey !== undefined || !!collaborators.partitions;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  get hasWaitingPuts(): boolean {
    return this.#waiting.size > 0;
  }

  get hasWaitingWrites(): boolean {
    return !this.#writeOrder.isEmpty;
  }

  /**
   * Whether the batcher counts as full. That is so in two cases:
   *
   * - The store was full when `admitWaiting` last ran.
   * - An item found no room, and no pending item has been delivered or has failed since.
   */
  get isFull(): boolean {
    if (this.#isFull || this.#refusedAt < 0) return this.#isFull;
    return this.#refusedAt === this.#with.counts.progress && this.#with.counts.pending > 0;
  }

  /**
   * Checks and accepts an item. This method repeats the checks of `entryFor` instead of calling it,
   * to avoid allocating an `Entry` that most items do not need. Keep this method small enough for
   * V8 to inline.
   */
  add(item: T): void {
    if (this.#takesSlowPath || this.#queue.fastPath.canFinish) return this.#addSlowly(item);
    const settings = this.#settings;
    const { validate, sizeOf } = settings;
    if (validate !== undefined) validateItem(settings, validate, item);
    const bytes = sizeOf === undefined ? 0 : sizeOfItem(settings, sizeOf, item);
    const partition = settings.partitionBy === undefined ? undefined : partitionOf(settings, item);
    const hasJoined = this.#puts.isEmpty && this.#queue.tryJoin(item, bytes, partition);
    if (!hasJoined) this.#addChecked(item, bytes, partition);
  }

  put(item: T, options: WaitOptions | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const entry = this.#check(item);
      if (options !== undefined) checkPutOptions(options);
      const onAccepted = () => resolve(this.#delayAfterPut());
      if (!options?.signal?.aborted && this.#tryAccept(entry)) onAccepted();
      else this.#wait({ entry, resolve: onAccepted, reject }, options ?? {});
      this.#with.advance();
    });
  }

  /**
   * Accepts an item from a stream. It works like `put()`, but reports the outcome through the
   * methods of `write` instead of a promise. The caller must call `advance` afterwards, to start
   * any batch that is now ready.
   */
  write(item: T, write: FeedWrite<T>, signal: AbortSignal): void {
    const reject = (reason: unknown) => write.onRefused(reason);
    try {
      const entry = this.#check(item);
      entry.write = write;
      entry.isTracked = true;
      const resolve = () => write.onAccepted(entry, this.#delayAfterPut());
      // A callback that `#check` ran, such as `validate`, may have destroyed the stream.
      if (this.#with.abandoned) signal.throwIfAborted();
      if (!this.#writeOrder.hasWaiting(signal) && this.#tryAccept(entry)) resolve();
      else this.#wait({ entry, resolve, reject, write }, { signal });
    } catch (error) {
      reject(error);
    }
  }

  submit(item: T, options: WaitOptions | undefined): Promise<unknown> {
    return new Promise((resolve) => {
      const entry = this.#check(item);
      const waiter = options === undefined ? resolve : this.#watchSubmit(entry, options, resolve);
      entry.waiter = waiter;
      try {
        this.#admit(entry);
      } catch (error) {
        rejectWaiter(waiter, error);
      }
    });
  }

  /**
   * Accepts the items of waiting `put()` calls and stream writes, as far as there is room. If the
   * batcher is full or closed, partly filled batches cannot grow, so they are marked ready to send.
   */
  admitWaiting(): void {
    this.#with.store.refill();
    let put: Put<T> | undefined;
    do {
      put = this.#puts.first;
      while (put && this.#trySettle(put)) put = this.#puts.first;
    } while (this.#with.partitions?.review());
    this.#with.store.noteWaiting?.(put !== undefined);
    this.#isFull = this.#with.store.isFull;
    if (this.#with.store.isBusy) return;
    if (this.#isClosed) this.#queue.makeDue('close');
    else if (put || this.#isFull) this.#queue.makeDue('full');
  }

  /** Refuses new items. The `put()` calls that are already waiting for room keep waiting. */
  close(): void {
    this.#isClosed = true;
    this.#takesSlowPath = true;
    this.#queue.makeDue('close');
  }

  refuseWaiting(): void {
    for (const put of this.#waiting.keys()) put.reject(closedError(this.#settings.label));
  }

  /**
   * Removes the stream writes that still wait for room, and returns their entries. The caller must
   * report these items as failed, which hands them back to the user. Each stream is told that its
   * write was accepted, because a refusal would lose the item: unlike the caller of `put()`, code
   * that writes to a stream does not keep its item.
   */
  takeWaitingWrites(): Entry<T>[] {
    const entries: Entry<T>[] = [];
    for (const [{ entry, write }, dequeue] of this.#waiting) {
      if (!write) continue;
      dequeue();
      write.onAccepted(entry, undefined);
      entries.push(entry);
    }
    this.#writeOrder.clear();
    return entries;
  }

  /**
   * Returns a promise that `put()` must still wait for after its item is accepted, or `undefined`.
   * With a journal, the promise may wait for the item to be synced to disk. If there is no such
   * wait, an occasional call gets a promise that waits for a turn of the event loop, so that a long
   * loop of `put()` calls does not block timers and I/O.
   */
  #delayAfterPut(): Promise<void> | undefined {
    return this.#with.store.secured() ?? this.#yielder.step();
  }

  #addSlowly(item: T): void {
    if (this.#takesSlowPath) return this.#admit(this.#check(item));
    this.#queue.finishRun(item);
    this.#with.advance();
  }

  #addChecked(item: T, bytes: number, partition: PartitionKey | undefined): void {
    const maxSize = maxSizeOf(this.#settings, partition);
    // A user's callback, such as `validate` or `maxSize`, may have closed the batcher.
    this.#checkOpen();
    const isStored =
      this.#puts.isEmpty && this.#with.store.tryAppend(item, bytes, partition, maxSize);
    if (!isStored) this.#admit(this.#prepare(new Entry(item, bytes, partition, maxSize)));
    else if (this.#queue.hasNext) this.#with.advance();
  }

  #check(item: T): Entry<T> {
    this.#checkOpen();
    return this.#prepare(entryFor(this.#settings, item));
  }

  #prepare(entry: Entry<T>): Entry<T> {
    this.#with.store.prepare(entry);
    this.#checkOpen();
    return entry;
  }

  #checkOpen(): void {
    if (this.#isClosed) throw closedError(this.#settings.label);
  }

  #tryAccept(entry: Entry<T>): boolean {
    return (
      this.#puts.isEmpty &&
      this.#fullPartitionOf(entry) === undefined &&
      this.#with.store.tryAccept(entry)
    );
  }

  #fullPartitionOf({ partition }: Entry<T>): PartitionKey | undefined {
    return this.#with.partitions?.isFull(partition) ? partition : undefined;
  }

  /**
   * Offers the item of a waiting `put()` or stream write to the store. The call is resolved if the
   * store accepts the item, and rejected if the store throws. Returns true in both cases, because
   * the call has stopped waiting. Returns false if there is still no room.
   */
  #trySettle(put: Put<T>): boolean {
    try {
      if (!this.#with.store.tryAccept(put.entry)) return false;
      put.resolve();
    } catch (error) {
      put.reject(error);
    }
    return true;
  }

  /**
   * Accepts an item now if there is room. Otherwise applies the `overflow` option, which throws
   * `FULL` or drops an item.
   */
  #admit(entry: Entry<T>): void {
    if (!this.#tryAccept(entry)) {
      this.#refusedAt = this.#with.counts.progress;
      // There is no room. Start any batches that can be sent, and then try again, because a
      // synchronous consumer finishes its batch at once and so frees room.
      if (this.#fullPartitionOf(entry) === undefined) this.#queue.makeDue('full');
      this.#with.advance();
      // A consumer that ran just now may have aborted the `submit()` of this item.
      if (entry.isAbandoned) return;
      this.#checkOpen();
      if (!this.#tryAccept(entry)) this.#with.overflow.handle(entry, this.#fullPartitionOf(entry));
    }
    this.#with.advance();
  }

  /**
   * Queues a `put()` or stream write that cannot be accepted yet. The call waits for up to three
   * things in turn: for its stream's earlier writes to be accepted, for room in its partition, and
   * for room in the batcher as a whole.
   */
  #wait(call: Put<T>, limits: WaitOptions): void {
    const stream = call.write && limits.signal;
    let link: Link<Put<T>> | undefined;
    let unreserve: (() => void) | undefined;
    const enqueue = () => void (link = this.#puts.push(put));
    const askForRoom = () => {
      unreserve = this.#with.partitions?.reserve(put.entry.partition, enqueue);
      if (!unreserve) enqueue();
    };
    const dequeue = () => {
      unwatch();
      unreserve?.();
      this.#waiting.delete(put);
      this.#puts.remove(link);
    };
    const put: Put<T> = {
      entry: call.entry,
      write: call.write,
      resolve: () => {
        dequeue();
        call.resolve();
        if (stream) this.#writeOrder.noteAccepted(stream);
      },
      reject: (reason) => {
        if (!this.#waiting.has(put)) return;
        dequeue();
        call.reject(reason);
        if (stream) this.#writeOrder.noteRefused(stream, reason);
      },
    };
    const unwatch = this.#watch(limits, (reason) => put.reject(reason));
    this.#waiting.set(put, dequeue);
    if (stream) this.#writeOrder.add(stream, { onTurn: askForRoom, reject: put.reject });
    else askForRoom();
  }

  /**
   * Watches the signal and the timeout of a `submit()`, and returns the function that settles the
   * call. An abort or a timeout rejects the call, and withdraws the item if it is still queued.
   */
  #watchSubmit(entry: Entry<T>, options: WaitOptions, resolve: (result: unknown) => void) {
    checkSubmitOptions(options);
    const waiter = (result: unknown) => {
      unwatch();
      entry.caller = undefined;
      resolve(result);
    };
    const cancel = (reason: unknown) => {
      rejectWaiter(waiter, reason);
      entry.waiter = undefined;
      if (!options.signal?.aborted) this.#with.onUnanswered(entry);
      if (this.#with.abandoned) this.#with.abandoned.add([entry]);
      else if (entry.container) this.#with.store.withdraw(entry);
    };
    const { label, journal } = this.#settings;
    const explain = (timeout: BatcherError) => {
      // `inFlight` tells the caller that the item may still reach the destination. It is true if
      // the item has left the queue (it has no `container`). With a journal it is true even for a
      // queued item: if the process crashes before the item's withdrawal is written to disk, the
      // journal sends the item after the restart.
      const inFlight = !entry.container || journal !== undefined;
      const isPaused = this.#with.pauses.isPaused(entry.key ?? entry.partition);
      // If the item is paused and still queued, the pause caused the timeout. The message then
      // leaves out the batcher's last failure.
      const failure = isPaused && entry.container ? undefined : this.#with.sender.currentFailure;
      return Object.assign(withCauses(timeout, failure, isPaused), { inFlight });
    };
    const timedOut = (ms: number) => explain(timeoutError(label, 'submit()', ms));
    const unwatch = this.#watch(options, cancel, timedOut);
    const { signal, timeoutMs = Infinity } = options;
    if (timeoutMs < Infinity) {
      const passOver = () => cancel(explain(passedOverError(label, timeoutMs)));
      entry.deadline = { at: now() + timeoutMs, timeoutMs, passOver };
    }
    if (this.#with.abandoned) {
      const expiresAt = now() + timeoutMs - TIMER_RESOLUTION_MS;
      entry.caller = {
        hasGone: () => !!signal?.aborted || now() > expiresAt,
        cancel: () => cancel(signal?.aborted ? reasonOf(signal) : timedOut(timeoutMs)),
      };
    }
    entry.isTracked = true;
    return waiter;
  }

  #watch(limits: WaitOptions, onCancel: (why: unknown) => void, timedOut?: (ms: number) => Error) {
    const cancel = (reason: unknown) => {
      onCancel(reason);
      // `advance` accepts waiting items and starts batches. Run it in a microtask, and not now. One
      // signal may be aborting many waiting calls in turn, and running `advance` now could accept
      // the item of a call that is about to be aborted.
      soon(this.#with.advance);
    };
    return watch(limits, cancel, timedOut);
  }
}
