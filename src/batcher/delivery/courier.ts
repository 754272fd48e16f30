import { itemsOf, type Entry } from '../../queue/entry.js';
import { BatcherError } from '../../support/errors.js';
import { now } from '../../support/runtime.js';
import { Failure, type Answer } from './answer.js';
import type { Attempts } from './attempts.js';
import type { Consumer } from './consumer.js';
import type { Flight } from './flight.js';
import { noRemedy, type Pacer, type Parcel, type Remedy, type Setback } from './parcel.js';
import type { Word } from './verdicts.js';

/** One consumer's work on one batch. */
interface Errand<T> {
  readonly flight: Flight<T>;
  readonly consumer: Consumer;
  attempts: number;
  /** What is with the consumer. Unset for a first attempt at the whole batch. */
  parcel: Parcel<T> | undefined;
  /** A stack, so that a part is finished, retries and all, before the part after it starts. */
  readonly toSend: Parcel<T>[];
  failingSince: number | undefined;
}

/** Takes a batch to a consumer, attempt by attempt, until that has had a last word on each item. */
export class Courier<T> {
  readonly #label: string;
  readonly #attempts: Attempts;
  readonly #remedy: Remedy;
  readonly #pacer: Pacer<T>;
  readonly #advance: () => void;

  constructor(
    label: string,
    attempts: Attempts,
    remedy: Remedy,
    pacer: Pacer<T>,
    advance: () => void,
  ) {
    this.#label = label;
    this.#attempts = attempts;
    this.#remedy = remedy;
    this.#pacer = pacer;
    this.#advance = advance;
  }

  deliver(flight: Flight<T>, consumer: Consumer): void {
    const errand: Errand<T> = {
      flight,
      consumer,
      attempts: 0,
      parcel: undefined,
      toSend: [],
      failingSince: undefined,
    };
    if (this.#pacer.clears(flight.batch, consumer)) {
      errand.attempts++;
      this.#attempts.run(errand, flight.batch.contents.copyItems(), this.#takeAnswer);
    } else {
      this.#send(errand, { ...wholeOf(flight), isCounted: true });
    }
  }

  readonly #takeAnswer = (errand: Errand<T>, answer: Answer): void => {
    const { flight, consumer, parcel } = errand;
    if (!parcel && isPlainSuccess(answer, flight.batch.contents.length)) {
      flight.succeedWhole(consumer.kind === 'process' ? answer : undefined);
    } else {
      this.#followUp(errand, parcel ?? wholeOf(flight), answer);
    }
    this.#advance();
  };

  /** Settles what an answer has decided, and sends on what is left. */
  #followUp(errand: Errand<T>, parcel: Parcel<T>, answer: Answer): void {
    const { flight, consumer, toSend } = errand;
    const { successes, setbacks } = this.#sort(consumer, parcel.entries, answer);
    flight.hear(successes);
    if (setbacks.length > 0) {
      const remedy = consumer.kind === 'loop' ? noRemedy : this.#remedy;
      errand.failingSince ??= now();
      const { attempts: number, failingSince } = errand;
      const attempt = { batchId: flight.id, number, failingSince, parcel, setbacks };
      const { again, final } = remedy.plan(attempt);
      discardAllBut(final, setbacks);
      flight.hear(final);
      toSend.push(...[...again].reverse());
    }
    const next = toSend.pop();
    if (next) this.#send(errand, next);
    else flight.finishConsumer();
  }

  #send(errand: Errand<T>, parcel: Parcel<T>): void {
    const { flight, consumer } = errand;
    this.#pacer.wait(flight.slot, consumer, parcel, (entries) => {
      if (entries.length < parcel.entries.length) errand.toSend.push(restOf(parcel, entries));
      errand.attempts++;
      flight.noteAttempt(errand.attempts, parcel.backoffMs !== undefined);
      errand.parcel = { ...parcel, entries };
      this.#attempts.run(errand, itemsOf(entries), this.#takeAnswer);
    });
  }

  #sort(consumer: Consumer, entries: readonly Entry<T>[], answer: Answer) {
    const successes: Word<T>[] = [];
    const setbacks: Setback<T>[] = [];
    const givesResults = consumer.kind === 'process';
    const results = Failure.is(answer) ? undefined : answer;
    const whole = Failure.is(answer) ? answer : this.#checkLength(consumer, entries, answer);
    entries.forEach((entry, index) => {
      const outcome = whole ?? results?.[index];
      if (!Failure.is(outcome)) {
        successes.push({ entry, result: givesResults ? outcome : undefined });
      } else if (givesResults && entry.waiter && outcome.value) {
        // Its caller gets the value, and so has been told.
        successes.push({ entry, result: outcome.value });
      } else {
        setbacks.push({ entry, failure: outcome });
      }
    });
    return { successes, setbacks };
  }

  /** An array of the wrong length is a failure if it hides one, or if results are needed from it. */
  #checkLength(
    consumer: Consumer,
    entries: readonly Entry<T>[],
    results: readonly unknown[] | undefined,
  ): Failure | undefined {
    if (!results || results.length === entries.length) return undefined;
    const hidden = results.find(Failure.is);
    const areNeeded = consumer.kind === 'process' && entries.some(({ waiter }) => waiter);
    if (!hidden && !areNeeded) return undefined;
    const message = `${this.#label} got ${results.length} results for ${entries.length} items`;
    return new Failure(new BatcherError('BAD_RESULT', message, hidden && { cause: hidden.error }));
  }
}

function isPlainSuccess(answer: Answer, items: number): answer is undefined | readonly unknown[] {
  if (answer === undefined) return true;
  return !Failure.is(answer) && answer.length === items && !answer.some(Failure.is);
}

function wholeOf<T>({ batch }: Flight<T>): Parcel<T> {
  return { entries: batch.contents.entries(), tries: 1, forgiven: 0 };
}

function restOf<T>(parcel: Parcel<T>, gone: readonly Entry<T>[]): Parcel<T> {
  const sent = new Set(gone);
  const entries = parcel.entries.filter((entry) => !sent.has(entry));
  return { ...parcel, entries, backoffMs: undefined };
}

function discardAllBut<T>(final: readonly Setback<T>[], setbacks: readonly Setback<T>[]): void {
  const failures = new Set(setbacks.map(({ failure }) => failure));
  for (const { failure } of final) failures.delete(failure);
  for (const failure of failures) failure.discard();
}
