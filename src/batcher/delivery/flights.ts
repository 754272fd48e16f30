import type { DueBatch } from '../../queue/accumulator.js';
import type { Events } from '../../support/events.js';
import { List, type Link } from '../../support/list.js';
import { now } from '../../support/runtime.js';
import type { SettledEvent } from '../../support/types.js';
import type { Counts } from '../ledger/counts.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Loss } from '../ledger/loss.js';
import type { Consumer } from './consumer.js';
import type { Courier } from './courier.js';
import { Flight } from './flight.js';
import type { Slot } from './parcel.js';

interface Log<T> {
  readonly flight: Flight<T>;
  startedAt: number | undefined;
  link: Link<Log<T>> | undefined;
  isOver: boolean;
}

/** The batches in flight: from the first call of each consumer to the `settled` event. */
export class Flights<T> {
  readonly #courier: Courier<T>;
  readonly #ledger: Ledger<T>;
  readonly #counts: Counts;
  readonly #events: Events;
  readonly #logs = new List<Log<T>>();

  constructor(courier: Courier<T>, ledger: Ledger<T>, counts: Counts, events: Events) {
    this.#courier = courier;
    this.#ledger = ledger;
    this.#counts = counts;
    this.#events = events;
  }

  launch(batch: DueBatch<T>, slot: Slot, consumers: readonly Consumer[]): void {
    const onOver = () => this.#end(log);
    const flight = new Flight(batch, slot, consumers.length, this.#ledger, this.#counts, onOver);
    const startedAt = this.#events.listening.settled && now();
    const log: Log<T> = { flight, startedAt, link: undefined, isOver: false };
    for (const consumer of consumers) this.#courier.deliver(flight, consumer);
    // A batch that is already over, with nobody watching, is spared the clock.
    if (log.isOver) return;
    log.startedAt ??= now();
    log.link = this.#logs.push(log);
  }

  /** Lets go of every item that has not settled. Call `endAll` once those that fail have. */
  abandon(reason: Error, fails: (loss: Loss<T>) => boolean): Loss<T>[] {
    return this.#logs.toArray().flatMap(({ flight }) => flight.abandon(reason, fails));
  }

  endAll(): void {
    for (const log of this.#logs.toArray()) this.#end(log);
  }

  #end(log: Log<T>): void {
    if (log.isOver) return;
    log.isOver = true;
    this.#logs.remove(log.link);
    if (this.#events.listening.settled) this.#events.emit('settled', describe(log));
    log.flight.slot.release();
  }
}

function describe<T>({ flight, startedAt = now() }: Log<T>): SettledEvent {
  const { partition, reason, contents, openedAt } = flight.batch;
  return {
    id: flight.id,
    partition,
    reason,
    size: contents.length,
    bytes: contents.bytes,
    failed: flight.failed,
    attempts: flight.attempts,
    waitMs: startedAt - openedAt,
    durationMs: now() - startedAt,
  };
}
