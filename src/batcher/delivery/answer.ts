import { isThenable } from '../../support/runtime.js';
import { isError } from '../../support/thrown.js';

/** Wraps what an item or an attempt failed with, which need not be an `Error`. */
export class Failure {
  /** `thrown` is true if the consumer itself failed the whole attempt. */
  constructor(
    readonly error: unknown,
    readonly thrown = false,
  ) {}
}

/** What a consumer said: all is well, all failed, or a result or `Failure` for each item. */
export type Answer = undefined | Failure | readonly unknown[];

export function isFailure(value: unknown): value is Failure {
  return value instanceof Failure;
}

function failAll(error: unknown): Failure {
  return new Failure(error, true);
}

function failOne(error: unknown): Failure {
  return new Failure(error);
}

/** Makes sense of what `consume` does. Never throws or rejects, and is async only if that is. */
export function ask(consume: () => unknown): Answer | Promise<Answer> {
  try {
    const value = consume();
    if (isThenable(value)) return Promise.resolve(value).then((late) => ask(() => late), failAll);
    if (!Array.isArray(value)) return isError(value) ? failAll(value) : undefined;
    const entries: unknown[] = value;
    if (!entries.some((entry) => isThenable(entry) || isError(entry))) return entries;
    const mark = (entry: unknown) => (isError(entry) ? failOne(entry) : entry);
    if (!entries.some(isThenable)) return entries.map(mark);
    return Promise.all(entries.map((entry) => Promise.resolve(entry).then(mark, failOne)));
  } catch (error) {
    return failAll(error);
  }
}
