import { failureIn } from '../../support/failed-value.js';
import { isThenable } from '../../support/promises.js';
import { isFailedResponse, ResponseError } from '../../support/response.js';
import { isError } from '../../support/thrown.js';
import type { BatchContext } from '../../support/types.js';
import { FAILS_TOGETHER } from '../options/tuning.js';
import type { Consumer } from './consumer.js';

/** Wraps what an item or an attempt failed with, which need not be an `Error`. */
export class Failure {
  readonly #error: unknown;

  /**
   * `isJoint` is true if the consumer failed items together, as by throwing. `value` is set if the
   * failure came as a value that a `submit()` can take as its result.
   */
  constructor(
    error: unknown,
    readonly isJoint = false,
    readonly value?: unknown,
  ) {
    this.#error = error;
  }

  /** Unlike `instanceof`, this runs no trap of a proxy. */
  static is(this: void, value: unknown): value is Failure {
    return typeof value === 'object' && value !== null && #error in value;
  }

  get error(): unknown {
    return this.#error;
  }

  /** Nobody will see this failure again, so it lets go of what it holds. */
  discard(): void {
    const error = this.#error;
    if (isError(error) && error instanceof ResponseError) error.discardBody();
  }
}

/** What a consumer said: all is well, all failed, or a result or `Failure` for each item. */
export type Answer = undefined | Failure | readonly unknown[];

/** Calls a consumer, and reads its answer. Never throws or rejects, and is async only if that is. */
export function ask(
  consumer: Consumer,
  items: unknown[],
  context: BatchContext,
): Answer | Promise<Answer> {
  try {
    const value = consumer.fn.call(consumer.context, items, context);
    return isThenable(value) ? readLater(value) : read(value);
  } catch (error) {
    return new Failure(error, true);
  }
}

async function readLater(promise: PromiseLike<unknown>): Promise<Answer> {
  try {
    return read(await promise);
  } catch (error) {
    return new Failure(error, true);
  }
}

function read(value: unknown): Answer | Promise<Answer> {
  if (typeof value !== 'object' || value === null) return undefined;
  if (Array.isArray(value)) return readEntries(value);
  if (isError(value)) return new Failure(value, true);
  return isFailedResponse(value) ? new Failure(new ResponseError(value), true) : undefined;
}

/** Makes an array of our own, which the consumer cannot change. */
function readEntries(entries: readonly unknown[]): Answer | Promise<Answer> {
  const outcomes = [...entries];
  let waits: Promise<void>[] | undefined;
  for (let index = 0; index < outcomes.length; index++) {
    const entry = outcomes[index];
    if (isThenable(entry)) {
      waits ??= [];
      waits.push(awaitEntry(entry, outcomes, index));
    } else if (typeof entry === 'object') {
      outcomes[index] = readEntry(entry);
    }
  }
  return waits ? Promise.all(waits).then(() => outcomes) : outcomes;
}

async function awaitEntry(entry: PromiseLike<unknown>, outcomes: unknown[], index: number) {
  try {
    outcomes[index] = readEntry(await entry);
  } catch (error) {
    outcomes[index] = new Failure(error);
  }
}

function readEntry(entry: unknown): unknown {
  if (isError(entry)) return new Failure(entry, FAILS_TOGETHER in entry);
  const failure = failureIn(entry);
  return failure ? new Failure(failure.error, false, entry) : entry;
}

/** For an answer that came too late. */
export function discard(answer: Answer): void {
  for (const outcome of Failure.is(answer) ? [answer] : (answer ?? [])) {
    if (Failure.is(outcome)) outcome.discard();
  }
}
