import { BatcherError, isError } from './errors.js';
import type { Listener } from './events.js';
import { isThenable } from './runtime.js';
import type { BatchContext } from './types.js';

/** Wraps what an item or an attempt failed with, which need not be an `Error`. */
export class Failure {
  /** `thrown` is true if the consumer itself failed the whole attempt. */
  constructor(
    readonly error: unknown,
    readonly thrown = false,
  ) {}
}

/** What a consumer said: all is well, all failed, or something for each item. */
export type Answer = undefined | Failure | Itemised;

export interface Itemised {
  /** A result or a `Failure` for each item. */
  readonly entries: readonly unknown[];
  readonly anyFailed: boolean;
}

/** What is needed to make sense of a consumer's return value. */
export interface Question {
  readonly size: number;
  readonly label: string;
  /** Whether a `submit()` still waits for this consumer's results. */
  needsResults(): boolean;
}

/** Calls a consumer. Never throws or rejects, and returns a promise only if it has to. */
export function ask(
  { fn, context: self }: Listener,
  items: unknown[],
  context: BatchContext,
  question: Question,
): Answer | Promise<Answer> {
  try {
    const value = fn.call(self, items, context);
    if (!isThenable(value)) return interpret(value, question);
    return Promise.resolve(value)
      .then((resolved) => interpret(resolved, question))
      .catch(failAll);
  } catch (error) {
    return failAll(error);
  }
}

function failAll(error: unknown): Failure {
  return new Failure(error, true);
}

function interpret(value: unknown, question: Question): Answer | Promise<Answer> {
  if (!Array.isArray(value)) return isError(value) ? failAll(value) : undefined;
  const entries = value as unknown[];
  let failure: Failure | undefined;
  let marked = entries;
  for (let index = 0; index < entries.length; index++) {
    const entry = entries[index];
    if (typeof entry !== 'object') continue;
    if (isThenable(entry)) return awaitEntries(entries, question);
    if (!(entry instanceof Failure) && !isError(entry)) continue;
    if (marked === entries) marked = entries.slice();
    const failed = (marked[index] = entry instanceof Failure ? entry : new Failure(entry));
    failure ??= failed;
  }
  if (entries.length === question.size) return { entries: marked, anyFailed: !!failure };
  if (!failure && !question.needsResults()) return undefined;
  const message = `${question.label} got ${entries.length} results for ${question.size} items`;
  return new Failure(new BatcherError('BAD_RESULT', message, failure && { cause: failure.error }));
}

async function awaitEntries(entries: unknown[], question: Question): Promise<Answer> {
  const settled = await Promise.allSettled(entries);
  return interpret(
    settled.map((each) => (each.status === 'fulfilled' ? each.value : new Failure(each.reason))),
    question,
  );
}
