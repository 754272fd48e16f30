import type { DueBatch } from '../../queue/accumulator.js';
import type { Entry } from '../../queue/entry.js';
import type { Events } from '../../support/api/events.js';
import type { PartitionKey } from '../../support/api/types.js';
import { Heap } from '../../support/collections/heap.js';
import { List } from '../../support/collections/list.js';
import { now } from '../../support/runtime.js';
import type { Counts } from '../ledger/counts.js';
import type { Ledger } from '../ledger/ledger.js';
import type { LastFailure } from '../messages.js';
import type { Failed, Failure } from '../outcome.js';
import { Flight, type FlightOwner } from './flight.js';

interface Collaborators<T> {
  readonly ledger: Ledger<T>;
  readonly counts: Counts;
  readonly events: Events;
  readonly queue: { release(partition: PartitionKey | undefined): void };
  readonly advance: () => void;
}

/** Tracks each batch from the time it is passed to the consumers until its `settled` event. */
export class Flights<T> implements FlightOwner<T> {
  readonly ledger: Ledger<T>;
  readonly counts: Counts;
  readonly #with: Collaborators<T>;
  /**
   * A heap of the batches in flight, sorted by when each batch's oldest pending item began to wait.
   * That time changes as items finish, so the `pendingSince` getter refreshes stale sort keys.
   */
  readonly #flights = new Heap<NonNullable<Flight<T>['node']>>();
  /** The most recent failure of each unfinished batch, in the order in which they happened. */
  readonly #failures = new List<LastFailure>();
  /** The batch whose consumers are being called right now, between `open()` and `keep()`. */
  #opening: Flight<T> | undefined;
  #reports = 0;

  constructor(collaborators: Collaborators<T>) {
    this.ledger = collaborators.ledger;
    this.counts = collaborators.counts;
    this.#with = collaborators;
  }

  get areReporting(): boolean {
    return this.#reports > 0;
  }

  /**
   * When the oldest item in flight began to wait, or `Infinity` if no item is in flight. An item's
   * wait counts from the opening of the first batch that the item joined.
   */
  get pendingSince(): number {
    let oldest = this.#flights.first;
    while (oldest && oldest.sequence !== oldest.flight.pendingSince) {
      this.#flights.remove(oldest);
      this.#add(oldest.flight);
      oldest = this.#flights.first;
    }
    return Math.min(oldest?.sequence ?? Infinity, this.#opening?.pendingSince ?? Infinity);
  }

  get lastFailure(): LastFailure | undefined {
    return this.#failures.last;
  }

  noteFailure(flight: Flight<T>, failure: LastFailure): void {
    this.#failures.remove(flight.failureLink);
    flight.failureLink = this.#failures.push(failure);
  }

  /**
   * Starts tracking a batch. The caller must then call all of the batch's consumers, and afterwards
   * call `keep()` once for the batch.
   */
  open(batch: DueBatch<T>, consumers: number): Flight<T> {
    const flight = new Flight(batch, consumers, this);
    if (this.#with.events.listening.settled) flight.noteStart(now());
    this.#opening = flight;
    return flight;
  }

  /**
   * Adds the batch to the heap of unfinished batches, after its consumers have been called. If all
   * the consumers were synchronous, the batch may have finished already. A finished batch is not
   * added, which saves a heap operation and a clock read.
   */
  keep(flight: Flight<T>): void {
    this.#opening = undefined;
    if (flight.isOver) return;
    if (flight.startedAt === undefined) flight.noteStart(now());
    this.#add(flight);
  }

  awaitReport(report: Promise<unknown>, then?: () => void): void {
    this.#reports++;
    void report.then(() => {
      then?.();
      this.#reports--;
      this.#with.advance();
    });
  }

  onOver(flight: Flight<T>, last?: { leaveSlot(): void }): void {
    if (flight.isOver) return;
    const { events, queue } = this.#with;
    flight.isOver = true;
    if (flight.node) this.#flights.remove(flight.node);
    this.#failures.remove(flight.failureLink);
    if (events.listening.settled) events.emit('settled', flight.describe());
    last?.leaveSlot();
    queue.release(flight.batch.partition);
  }

  /**
   * Stops tracking every unfinished item, and returns those for which `fails` is true. The caller
   * must record these items as failed, and then call `endAll()`.
   */
  giveUp(reason: Failure, fails: (entry: Entry<T>) => boolean): Failed<T>[] {
    return this.#inOrder().flatMap((flight) => flight.giveUp(reason, fails));
  }

  endAll(): void {
    for (const flight of this.#inOrder()) this.onOver(flight);
  }

  #add(flight: Flight<T>): void {
    flight.node = { sequence: flight.pendingSince, heapIndex: 0, flight };
    this.#flights.push(flight.node);
  }

  #inOrder(): Flight<T>[] {
    return this.#flights
      .toArray()
      .map(({ flight }) => flight)
      .sort((a, b) => a.id - b.id);
  }
}
