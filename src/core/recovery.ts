import { Failure, isFailure, type Answer } from './answer.js';
import { attempt, wait } from './attempt.js';
import { itemise, itemsOf, type Batch, type Entry } from './batch.js';
import { errorOf, type Core } from './core.js';
import { emit, warnOf, type Listener } from './events.js';
import { backoffMs, shouldRetry } from './retry.js';
import type { RetryEvent } from './types.js';

/** Items that are to go to the consumer again. Halving a batch uses up no `tries`. */
type Part<T> = readonly [entries: Entry<T>[], tries: number, backoffMs?: number];

/**
 * Retries and bisects, from a consumer's first answer until it has had a last word on each item.
 * It awaits only before another attempt, so a failure that is final at once is reported at once.
 */
export async function recover<T>(
  core: Core<T>,
  batch: Batch<T>,
  consumer: Listener,
  answer: Answer,
  record: (entry: Entry<T>, outcome: unknown) => void,
): Promise<void> {
  const { retry, bisect } = core.settings;
  // A stack, so that a half is finished, retries and all, before the half after it starts.
  const toDo: Part<T>[] = [];
  let entries = itemise(batch);
  let tries = 1;
  let delayMs: number | undefined;

  for (let number = 1; !batch.over;) {
    const whole = isFailure(answer) ? answer : checkLength(core, consumer, entries, answer);
    const blamed = whole?.thrown && bisect && decide(core, 'bisect', () => bisect(whole.error));
    if (blamed && entries.length > 1) {
      const half = Math.ceil(entries.length / 2);
      toDo.push([entries.slice(half), tries], [entries.slice(0, half), tries]);
    } else {
      let cause: Failure | undefined;
      const again = entries.filter((entry, index) => {
        const outcome = whole ?? (answer as unknown[] | undefined)?.[index];
        if (retry && !blamed && isFailure(outcome)) {
          const mayRetry = () => shouldRetry(retry, outcome.error, tries);
          // An error of the whole attempt is put to `when` for the first item alone.
          const goesAgain = whole && index ? cause : decide(core, 'retry.when', mayRetry);
          if (goesAgain) return (cause ??= outcome);
        }
        record(entry, outcome);
      });
      if (cause) {
        const event: RetryEvent<T> = {
          id: batch.id,
          items: itemsOf(again),
          error: cause.error,
          attempt: number,
          delayMs: backoffMs(retry!, tries),
        };
        toDo.push([again, tries + 1, event.delayMs]);
        void emit(core, 'retry', [event]);
      }
    }
    core.advance(); // Settled items have made room.
    if (!toDo.length) return;

    [entries, tries, delayMs] = toDo.pop()!;
    if (delayMs !== undefined) await wait(core, delayMs);
    // New batches hold back meanwhile, or they could starve this one.
    core.retriesAwaitingRate++;
    for (let ms; !batch.over && (ms = core.spend?.(entries.length));) await wait(core, ms);
    core.retriesAwaitingRate--;
    if (batch.over) return;
    if (delayMs !== undefined) core.counts.retries++;
    batch.attempts = Math.max(batch.attempts, ++number);
    const next = attempt(core, batch, consumer, itemsOf(entries), number);
    core.advance();
    answer = await next;
  }
}

/** An array of the wrong length is a failure if it hides one, or if results are needed from it. */
function checkLength<T>(
  core: Core<T>,
  consumer: Listener,
  entries: Entry<T>[],
  answer: readonly unknown[] | undefined,
): Failure | undefined {
  if (!answer || answer.length === entries.length) return;
  const hidden = answer.find(isFailure);
  if (hidden || (consumer === core.process && entries.some((entry) => entry.waiter))) {
    const message = ` got ${answer.length} results for ${entries.length} items`;
    return new Failure(errorOf(core, 'BAD_RESULT', message, hidden && { cause: hidden.error }));
  }
}

/** Asks a predicate of the user's. One that throws has said no. */
function decide<T>(core: Core<T>, name: string, predicate: () => boolean): boolean | undefined {
  try {
    return predicate();
  } catch (error) {
    warnOf(core, name, error);
  }
}
