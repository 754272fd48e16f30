import { entriesInSequence, type DueBatch } from '../../queue/accumulator.js';
import { Itemised, type Contents } from '../../queue/contents.js';
import { isAbandoned, type Entry } from '../../queue/entry.js';
import { messageOf, nameOf } from '../../support/errors/thrown.js';
import { now } from '../../support/runtime.js';
import type { LastFailure } from '../messages.js';
import type { Ending } from '../extension/gate.js';
import { Failure, hasFailed, type Failed, type Outcome } from '../outcome.js';
import { discard, type Answer, type AnswerReader } from '../consumers/answer.js';
import type { Consumer } from '../consumers/consumer.js';
import type { Slot } from '../dispatch/waits/slots.js';
import type { Attempts } from './attempts.js';
import type { Attempt } from './context.js';
import { Delivery } from './delivery.js';
import type { Flight } from './flight.js';
import type { Flights } from './flights.js';
import { noRemedy, type Part, type Remedy } from './remedy.js';
import { SUCCEEDED, type Tickets } from '../limiters/tickets.js';

/**
 * Makes the first attempt at a batch, by calling each consumer. The consumers share one concurrency
 * slot.
 */
export type Send<T> = (
  batch: DueBatch<T>,
  flight: Flight<T>,
  consumers: readonly Consumer[],
  slot: Slot,
  tickets: Tickets<T> | undefined,
) => void;

interface Collaborators<T> {
  readonly answers: AnswerReader;
  readonly attempts: Attempts<T>;
  readonly flights: Flights<T>;
  readonly remedy: Remedy;
  readonly retries: {
    /** Adds groups of items that must still be sent to the consumer of `delivery`. */
    push(delivery: Delivery<T>, parts: readonly Part<T>[]): void;
    /** Queues the next group of items of `delivery`, or ends `delivery` if no group is left. */
    proceed(delivery: Delivery<T>): void;
  };
  readonly onRetry: (failingMs: number, error: unknown) => void;
  readonly advance: () => void;
}

/**
 * Calls consumers, and acts on their answers. The sender never waits: items that must be sent again
 * go to the retry queue.
 */
export class Sender<T> {
  readonly #with: Collaborators<T>;
  /** The number of attempts that have started, and whose answers have not been handled yet. */
  #open = 0;
  #lastFailure: LastFailure | undefined;
  #hasStoredSinceFailure = false;

  constructor(collaborators: Collaborators<T>) {
    this.#with = collaborators;
  }

  /** Whether no attempt is under way, and no batch is having its failures reported. */
  get isIdle(): boolean {
    return this.#open === 0 && !this.#with.flights.areReporting;
  }

  get lastFailure(): LastFailure | undefined {
    return this.#lastFailure;
  }

  /**
   * The failure that an error message names as the likely cause of a long wait. This is normally
   * the most recent failure. But if an attempt has delivered an item since then, that problem may
   * be over. The result is then the most recent failure of a batch that is still in flight, or
   * `undefined` if there is none.
   */
  get currentFailure(): LastFailure | undefined {
    return this.#hasStoredSinceFailure ? this.#with.flights.lastFailure : this.#lastFailure;
  }

  readonly sendBatch: Send<T> = ({ contents, partition }, flight, consumers, slot, tickets) => {
    tickets?.start(contents, partition, consumers.length);
    for (const each of consumers)
      this.sendWhole(new Delivery(flight, each, slot, true), contents, tickets);
  };

  /**
   * Makes one consumer's first attempt at a whole batch. If every item succeeds, no `Entry` objects
   * need to be created.
   */
  sendWhole(delivery: Delivery<T>, contents: Contents<T>, tickets: Tickets<T> | undefined): void {
    this.#open++;
    this.#with.attempts.start({ delivery, number: 1, contents, tickets }, this.#takeFirstAnswer);
  }

  /**
   * Sends the items in `delivery.part`: a retry, half of a bisected batch, or items left over from
   * an earlier attempt.
   */
  resend(delivery: Delivery<T>, tickets: Tickets<T>): void {
    const part = delivery.part!;
    const number = ++delivery.progress.attempts;
    const contents = new Itemised([...part.entries]);
    delivery.takeSlot();
    delivery.flight.noteAttempt(number);
    tickets.start(contents, delivery.flight.batch.partition, 1);
    this.call({ delivery, number, contents, tickets }, part.isRetry, (answer) =>
      this.followUp(delivery, number, part, answer),
    );
  }

  /**
   * Calls a consumer, and gives its answer to `take`. The `take` callback must pass the answer on
   * to `followUp()`, and return how the attempt ended. This method reports that ending to the
   * limiters (such as adaptive concurrency), which decide how fast batches are sent.
   */
  call(attempt: Attempt<T>, isRetry: boolean | undefined, take: (answer: Answer) => Ending): void {
    const { flights, attempts } = this.#with;
    if (isRetry) flights.counts.retry();
    this.#open++;
    attempts.start(attempt, ({ tickets }, answer) => this.#finishAttempt(tickets, take(answer)));
  }

  readonly #takeFirstAnswer = (
    { delivery, contents, tickets }: Attempt<T>,
    answer: Answer,
  ): void => {
    const { flight, consumer } = delivery;
    if (this.#with.answers.isPlainSuccess(answer, contents.length)) {
      flight.succeedWhole(contents, consumer.kind === 'process' ? answer : undefined);
      delivery.end();
      this.#finishAttempt(tickets, SUCCEEDED);
    } else {
      delivery.progress.attempts = 1;
      this.#finishAttempt(tickets, this.followUp(delivery, 1, wholeOf(flight, contents), answer));
    }
  };

  #finishAttempt(tickets: Tickets<T> | undefined, ending: Ending): void {
    tickets?.noteAnswer(ending);
    this.#hasStoredSinceFailure ||= ending.isStored;
    this.#open--;
    this.#with.advance();
  }

  /**
   * Handles a consumer's answer: records the final outcomes, and queues the items to send again.
   */
  followUp(delivery: Delivery<T>, number: number, part: Part<T>, answer: Answer): Ending {
    const { flight, consumer } = delivery;
    delivery.part = undefined;
    const all = this.#with.answers.outcomesOf(consumer, part.entries, answer);
    const outcomes =
      consumer.kind === 'process' ? this.#deferDoubtful(delivery, number, part, answer, all) : all;
    flight.record(outcomes.filter((outcome) => !hasFailed(outcome)));
    const failures = outcomes.filter(hasFailed);
    const ending =
      failures.length > 0
        ? this.#remedy(delivery, number, part, failures)
        : { ...SUCCEEDED, isRetry: part.tries > 1 };
    this.#with.retries.proceed(delivery);
    flight.reportIfAwaited();
    return ending;
  }

  /**
   * Postpones the outcome of each item whose result looks like a failure, such as a 503 `Response`,
   * until the batch's other consumers have finished. Returns the outcomes that are not postponed.
   *
   * Such a result counts as a success only if a `submit()` caller receives it and can inspect it.
   * That caller may stop waiting while the other consumers run, and the item must then fail.
   */
  #deferDoubtful(
    delivery: Delivery<T>,
    number: number,
    part: Part<T>,
    answer: Answer,
    outcomes: Outcome<T>[],
  ): Outcome<T>[] {
    if (!answer || Failure.is(answer)) return outcomes;
    const deferred = new Map<Entry<T>, Failure>();
    const resume = (entries: Entry<T>[]) => {
      const given = entries.map((entry) => deferred.get(entry));
      this.followUp(delivery.fork(), number, { ...part, entries }, given);
    };
    return outcomes.filter(({ entry, failure }, index) => {
      const given = answer[index];
      if (failure || !Failure.is(given) || !delivery.flight.tryDefer(entry, resume)) return true;
      deferred.set(entry, given);
      return false;
    });
  }

  #remedy(delivery: Delivery<T>, number: number, part: Part<T>, failures: Failed<T>[]): Ending {
    if (part.entries.every(isAbandoned)) return endAborted(delivery, part, failures);
    const { flight, consumer, progress } = delivery;
    const remedy = consumer.kind === 'loop' ? noRemedy : this.#with.remedy;
    const { error, verdict } = failures[0]!.failure;
    // Remember this error as the batcher's most recent failure, unless the consumer merely skipped
    // the item. A consumer sets `isUnsent` to say that it skipped an item although nothing failed.
    // A repeated skip does count as a failure here: `part.resends` is set if the consumer has
    // skipped this whole group of items before.
    if (!verdict?.isUnsent || part.resends) {
      this.#lastFailure = { name: nameOf(error), message: messageOf(error), at: now() };
      this.#hasStoredSinceFailure = false;
      this.#with.flights.noteFailure(flight, this.#lastFailure);
    }
    progress.failingSince ??= now();
    if (verdict?.isTimeout) progress.hasTimedOut = true;
    const { mayHaveSentKey } = delivery;
    const attempt = { batchId: flight.id, number, part, failures, mayHaveSentKey };
    const { again, final, transient } = remedy(attempt);
    if (again.some(({ isRetry }) => isRetry))
      this.#with.onRetry(now() - progress.failingSince, transient?.error);
    discardAllBut(final, failures);
    flight.record(final);
    this.#with.retries.push(delivery, again);
    return {
      isStored: failures.length < part.entries.length,
      isTimeout: verdict?.isTimeout,
      failedItems: failures.length,
      transient,
      isRetry: part.tries > 1,
    };
  }
}

export function wholeOf<T>({ batch }: Flight<T>, contents: Contents<T>): Part<T> {
  return { entries: entriesInSequence(contents, batch.sequence), tries: 1, uncounted: 0 };
}

/**
 * Ends an attempt whose items were all abandoned by their callers. The batcher aborted this
 * attempt, so its errors say nothing about the destination. The errors are therefore not recorded
 * as the last failure, and are not reported to the limiters as temporary failures.
 */
function endAborted<T>({ flight }: Delivery<T>, part: Part<T>, failures: Failed<T>[]): Ending {
  discardAllBut([], failures);
  flight.record(failures);
  return {
    isStored: failures.length < part.entries.length,
    isTimeout: failures[0]!.failure.verdict?.isTimeout,
    isAborted: true,
    failedItems: failures.length,
    isRetry: part.tries > 1,
  };
}

function discardAllBut<T>(final: readonly Failed<T>[], failures: readonly Failed<T>[]): void {
  const unseen = new Set(failures.map(({ failure }) => failure));
  for (const { entry, failure } of final) if (!entry.isAbandoned) unseen.delete(failure);
  discard([...unseen]);
}
