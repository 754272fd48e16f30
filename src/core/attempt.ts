import { ask, Failure, type Answer } from './answer.js';
import type { Batch } from './batch.js';
import { timedOut, type Core } from './core.js';
import type { Listener } from './events.js';
import { push, unlink } from './list.js';
import { after } from '../support/runtime.js';
import type { BatchContext, BatchReason, PartitionKey } from './types.js';

/** An `AbortController` costs more than a whole batch, so each is made when first asked for. */
const controllers = new WeakMap<object, AbortController>();

function controllerOf(context: object): AbortController {
  if (!controllers.has(context)) controllers.set(context, new AbortController());
  return controllers.get(context)!;
}

class Context implements BatchContext {
  constructor(
    readonly id: number,
    readonly partition: PartitionKey | undefined,
    readonly reason: BatchReason,
    readonly attempt: number,
  ) {}

  get signal(): AbortSignal {
    return controllerOf(this).signal;
  }
}

/** Calls a consumer once. The answer is a promise only if the consumer makes it so. */
export function attempt<T>(
  core: Core<T>,
  batch: Batch<T>,
  consumer: Listener,
  items: T[],
  number: number,
): Answer | Promise<Answer> {
  const context = new Context(batch.id, batch.lane.partition, batch.reason!, number);
  const answer = ask(() => consumer.fn.call(consumer.context, items as never, context as never));
  if (!(answer instanceof Promise)) return answer;
  const timeoutMs = 'requests' in consumer ? Infinity : core.settings.attemptTimeoutMs;
  return wait(core, timeoutMs, answer, (reason = timedOut(core, 'an attempt', timeoutMs)) => {
    controllerOf(context).abort(reason);
    return new Failure(reason);
  });
}

/**
 * Resolves with `answer`, unless `delayMs` passes or `close()` gives up first: then with what
 * `onStop` returns. With neither argument it is a pause that leaves no timer behind.
 */
export function wait<T>(
  core: Core<T>,
  delayMs: number,
  answer?: Promise<Answer>,
  onStop?: (reason?: Error) => Answer,
): Promise<Answer> {
  return new Promise((resolve) => {
    const end = (outcome: Answer) => {
      cancelTimer();
      unlink(link);
      resolve(outcome);
    };
    const stop = (reason?: Error) => end(onStop?.(reason));
    const cancelTimer = after(delayMs, stop);
    const link = push(core.waits, stop);
    void answer?.then(end);
  });
}
