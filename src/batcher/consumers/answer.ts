import type { Contents } from '../../queue/contents.js';
import { itemsOf, type Entry } from '../../queue/entry.js';
import { BatcherError } from '../../support/errors/errors.js';
import { isThenable } from '../../support/async/promises.js';
import { isError } from '../../support/errors/thrown.js';
import { discardReply, drain, leaveToCaller } from './replies/body.js';
import { noteCallEnded, noteCallStarted } from './replies/drain-time.js';
import {
  failureAmong,
  isCollection,
  outnumbersItems,
  wrappedErrorIn,
  type Collection,
} from './replies/failed-value.js';
import { replyCarriedBy, replyOf, type Reply } from './replies/reply.js';
import { isFailedReply, ResponseError } from './replies/response-error.js';
import { signsIn } from './replies/signs.js';
import type { BatchContext } from '../../support/api/types.js';
import { verdictIn } from '../extension/internal.js';
import { Failure, JOINT, type Outcome } from '../outcome.js';
import type { Consumer } from './consumer.js';
import { ARRAY_CURE, AnswerWarnings } from './answer-warnings.js';

/**
 * How long an `error` listener has to start reading the body of a failed HTTP reply. After that,
 * the batcher reads and discards the body, to free the connection.
 */
const FAILED_BODY_GRACE_MS = 1000;

/**
 * How many values of a returned `Map` or `Set` are searched for failures, in addition to one value
 * for each item of the batch. The search is limited because the collection may be a huge cache.
 */
const MAX_EXTRA_VALUES = 1000;

/**
 * A consumer's answer. `undefined` means that all items succeeded, and a `Failure` means that all
 * failed. An array has a result or a `Failure` for each item.
 */
export type Answer = undefined | Failure | readonly unknown[];

type Given = Pick<Contents<unknown>, 'length' | 'copyItems' | 'entries'>;

/**
 * The result arrays that contain a failure, or something that may be a failure. An array that is
 * not in this set contains only successes, so its results need not be checked again.
 */
const toReview = new WeakSet<readonly unknown[]>();

/** Calls a batcher's consumers, and says what their answers mean for each item. */
export class AnswerReader {
  readonly #label: string;
  readonly #warnings: AnswerWarnings;

  constructor(label: string) {
    this.#label = label;
    this.#warnings = new AnswerWarnings(label);
  }

  /**
   * Calls a consumer, and returns its answer. Never throws or rejects. Returns a promise only if
   * the consumer returned a promise, or an array that contains one.
   */
  ask(consumer: Consumer, sent: Given, context: BatchContext): Answer | Promise<Answer> {
    const items = sent.copyItems();
    try {
      const value = consumer.fn.call(consumer.context, items, context);
      return isThenable(value)
        ? this.#readLater(consumer, value, items, sent)
        : this.#read(consumer, value, items, sent);
    } catch (error) {
      return new Failure(error, JOINT);
    }
  }

  /** True if every item certainly succeeded. The caller can then skip `outcomesOf()`. */
  isPlainSuccess(answer: Answer, items: number): answer is undefined | readonly unknown[] {
    if (answer === undefined) return true;
    if (Failure.is(answer) || answer.length !== items) return false;
    return !toReview.has(answer);
  }

  outcomesOf<T>(consumer: Consumer, entries: readonly Entry<T>[], answer: Answer): Outcome<T>[] {
    const outcomes = this.#match(consumer, entries, answer);
    finishWithErrors(outcomes);
    return outcomes;
  }

  #match<T>(consumer: Consumer, entries: readonly Entry<T>[], answer: Answer): Outcome<T>[] {
    const givesResults = consumer.kind === 'process';
    const isForCaller = (entry?: Entry<T>) => givesResults && entry?.waiter !== undefined;
    if (Failure.is(answer)) return entries.map((entry) => ({ entry, failure: answer }));
    if (!answer) return entries.map((entry) => ({ entry, result: undefined }));

    const items = itemsOf(entries);
    const isMatched = answer.length === entries.length;
    const isItem = membershipOf(items);
    const outcomes = answer.map((outcome, index) => {
      const value = valueOf(outcome);
      const found = signsIn(value);
      if (found.length === 0) return outcome;
      // A result that is one of the batch's own items is a success, even if it looks like a
      // failure.
      if (isItem(value)) return value;
      const signs = found.filter((sign) => !isItem(sign));
      if (isMatched && isForCaller(entries[index])) {
        for (const reply of repliesAmong(signs)) leaveToCaller(reply, 'result');
        return value;
      }
      const failure = signs.length === found.length ? outcome : failureFor(value, signs);
      const hasFailed = Failure.is(failure);
      for (const reply of repliesAmong(signs)) this.#finishWith(reply, hasFailed);
      if (hasFailed) return failure;
      for (const sign of signs) this.#warnings.checkSign(sign, isMatched ? [items[index]] : items);
      return value;
    });

    const whole = isMatched ? undefined : this.#checkLength(consumer, entries, outcomes);
    return entries.map((entry, index) => {
      const outcome = whole ?? outcomes[index];
      if (Failure.is(outcome)) return { entry, failure: outcome };
      return { entry, result: givesResults ? outcome : undefined };
    });
  }

  async #readLater(
    consumer: Consumer,
    promise: PromiseLike<unknown>,
    items: unknown[],
    sent: Given,
  ): Promise<Answer> {
    noteCallStarted();
    try {
      return this.#read(consumer, await promise, items, sent);
    } catch (error) {
      return new Failure(error, JOINT);
    } finally {
      noteCallEnded();
    }
  }

  /**
   * Turns a consumer's return value into an `Answer`. `sent` holds the items that were sent.
   * `items` is the array that the consumer received, which the consumer may have changed.
   */
  #read(
    consumer: Consumer,
    value: unknown,
    items: unknown[],
    sent: Given,
  ): Answer | Promise<Answer> {
    if (typeof value !== 'object' || value === null) return undefined;
    if (Array.isArray(value)) {
      if (value.length > 1 && items.length === sent.length)
        this.#warnings.checkOrder(items, sent.copyItems());
      return readEntries(value);
    }
    if (isError(value)) return new Failure(value, JOINT);
    if (isCollection(value)) return this.#readCollection(consumer, value, sent);
    const reply = replyOf(value);
    if (!reply) {
      this.#warnings.checkAnswer(value, items);
      return undefined;
    }
    if (isFailedReply(reply)) return new Failure(new ResponseError(reply), JOINT);
    this.#finishWith(reply, false);
    return undefined;
  }

  /**
   * Looks for failures in a `Map` or `Set` that a consumer returned. What a failure does depends on
   * the collection's size. A collection with more entries than the batch has items is probably a
   * cache, so the failure causes only a warning. In any other collection, one failure fails the
   * whole batch, because the values cannot be matched to the items.
   */
  #readCollection(consumer: Consumer, collection: Collection, sent: Given): Answer {
    const isItem = membershipOf(sent.copyItems());
    let left = sent.length + MAX_EXTRA_VALUES;
    let hasPromise = false;
    for (const value of collection.values()) {
      if (left-- === 0) break;
      const signs = signsIn(value);
      const hidden = isError(value) ? { error: value } : failureAmong(signs);
      if (hidden && !isItem(value)) {
        if (outnumbersItems(collection, sent.length)) {
          this.#warnings.noteCollection('with more entries than the batch, and a failure in one');
          return undefined;
        }
        const message = `${this.#label} got a Map or a Set that holds a failure. ${ARRAY_CURE}`;
        return new Failure(new BatcherError('BAD_RESULT', message, { cause: hidden.error }));
      }
      hasPromise ||= [value, ...signs].some((one) => one instanceof Promise && !isItem(one));
    }
    // A promise in the collection causes a warning, and does not fail the batch. The consumer may
    // have done its work correctly, and only returned its cache of promises by accident.
    if (hasPromise) this.#warnings.noteCollection('with a promise that was not awaited');
    else if (consumer.kind === 'process' && sent.entries().some(({ waiter }) => waiter))
      this.#warnings.noteCollection('so submit() gave undefined');
    return undefined;
  }

  #finishWith(reply: Reply, hasItemFailed: boolean): void {
    if (!hasItemFailed) this.#warnings.checkReply(reply);
    drain(reply, isFailedReply(reply) ? FAILED_BODY_GRACE_MS : 0);
  }

  /**
   * Handles a result array whose length differs from the number of items. The whole attempt fails
   * if the array contains a failure, or if a `submit()` caller needs a result.
   */
  #checkLength<T>(
    consumer: Consumer,
    entries: readonly Entry<T>[],
    results: readonly unknown[],
  ): Failure | undefined {
    const hidden = results.find(Failure.is);
    const areNeeded = consumer.kind === 'process' && entries.some(({ waiter }) => waiter);
    if (!hidden && !areNeeded) return undefined;
    const message = `${this.#label} got ${results.length} results for ${entries.length} items`;
    return new Failure(new BatcherError('BAD_RESULT', message, hidden && { cause: hidden.error }));
  }
}

/**
 * Returns a test of whether a value is one of `items`. The `Set` is built on first use, because
 * most answers never need it.
 */
function membershipOf(items: readonly unknown[]): (value: unknown) => boolean {
  let set: Set<unknown> | undefined;
  return (value) => (set ??= new Set(items)).has(value);
}

/**
 * Returns the value that the consumer gave for an item. A value that means a failure, such as a 503
 * `Response`, has been wrapped in a `Failure`, and this function unwraps it. Returns `undefined` if
 * the consumer gave an `Error` or a rejected promise for the item.
 */
function valueOf(outcome: unknown): unknown {
  return Failure.is(outcome) ? outcome.value : outcome;
}

function failureFor(entry: unknown, signs: readonly object[]): Failure | undefined {
  const found = failureAmong(signs);
  return found && new Failure(found.error, undefined, entry);
}

function repliesAmong(signs: readonly object[]): Reply[] {
  return signs.flatMap((sign) => replyCarriedBy(wrappedErrorIn(sign)?.error ?? sign) ?? []);
}

/**
 * Reads and discards the body of each HTTP reply that is attached to an error, which frees the
 * connection. If a `submit()` caller may receive the error, the body stays readable for that
 * caller: only a clone of the reply is read, if the reply can be cloned.
 */
function finishWithErrors<T>(outcomes: readonly Outcome<T>[]): void {
  let last: Failure | undefined;
  let reply: Reply | undefined;
  for (const { entry, failure } of outcomes) {
    if (!failure) continue;
    // Items that failed together share one `Failure`, so its reply is drained only once for them.
    if (failure !== last) {
      last = failure;
      reply = replyCarriedBy(failure.error);
      if (reply) drain(reply, FAILED_BODY_GRACE_MS);
    }
    if (reply && entry.waiter) leaveToCaller(reply, 'error');
  }
}

/**
 * Copies a consumer's result array, so that the consumer cannot change it later. Promises in the
 * array are awaited, and failures are wrapped in `Failure`.
 */
function readEntries(entries: readonly unknown[]): Answer | Promise<Answer> {
  const outcomes = [...entries];
  let waits: Promise<void>[] | undefined;
  for (let index = 0; index < outcomes.length; index++) {
    const entry = outcomes[index];
    if (isThenable(entry)) {
      waits ??= [];
      waits.push(awaitEntry(entry, outcomes, index));
    } else if (typeof entry === 'object') {
      outcomes[index] = readEntry(entry, outcomes, entries);
    }
  }
  if (!waits) return outcomes;
  noteCallStarted();
  return Promise.all(waits).then(() => {
    noteCallEnded();
    return outcomes;
  });
}

async function awaitEntry(entry: PromiseLike<unknown>, outcomes: unknown[], index: number) {
  try {
    outcomes[index] = readEntry(await entry, outcomes);
  } catch (error) {
    toReview.add(outcomes);
    replyCarriedBy(error);
    outcomes[index] = new Failure(error);
  }
}

/**
 * Returns a `Failure` if one item's result is a failure, or else the result itself.
 *
 * `replyCarriedBy` and `repliesAmong` are called only for their side effect: they add an `error`
 * listener to the body stream of an HTTP reply. Without that listener, a stream that breaks while
 * the other results are awaited would crash the Node process.
 */
function readEntry(entry: unknown, outcomes: readonly unknown[], given = outcomes): unknown {
  if (isError(entry)) {
    toReview.add(outcomes);
    replyCarriedBy(entry);
    return new Failure(entry, verdictIn(given, entry));
  }
  const signs = signsIn(entry);
  if (signs.length === 0) return entry;
  toReview.add(outcomes);
  repliesAmong(signs);
  return failureFor(entry, signs) ?? entry;
}

/** Frees the connections of any HTTP replies in an answer that no user will see. */
export function discard(answer: Answer): void {
  for (const outcome of Failure.is(answer) ? [answer] : (answer ?? [])) {
    const carried = Failure.is(outcome) && replyCarriedBy(outcome.error);
    if (carried) discardReply(carried);
    for (const reply of repliesAmong(signsIn(valueOf(outcome)))) {
      if (isFailedReply(reply)) discardReply(reply);
      else drain(reply, 0);
    }
  }
}
