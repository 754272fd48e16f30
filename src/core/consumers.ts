// Everyone who gets each batch: `process`, the `batch` listeners and the `for await` loops.

import { queuedOf } from './accumulator.js';
import { errorOf, type Core, type Loop } from './core.js';
import type { BatcherError } from '../support/errors.js';
import { listenersOf, takeListeners, type Listener } from './events.js';
import { soon } from '../support/runtime.js';

function hasConsumer<T>(core: Core<T>): boolean {
  return !!(core.process ?? listenersOf(core).batch ?? core.loops[0]);
}

/** Whether items wait and no consumer is there for them. */
export function isStranded<T>(core: Core<T>): boolean {
  return !hasConsumer(core) && queuedOf(core.queue) > 0;
}

export function noConsumer<T>(core: Core<T>): BatcherError {
  return errorOf(core, 'NO_CONSUMER', " has no consumer: set process, or listen for 'batch'");
}

/** A batch leaves only when every loop is asking, so a loop that breaks has none unseen. */
export function consumersReady<T>(core: Core<T>): boolean {
  return hasConsumer(core) && !core.gathering && core.loops.every((loop) => loop.requests[0]);
}

/** The consumers of the batch that is leaving now. */
export function takeConsumers<T>(core: Core<T>): Listener[] {
  const listeners = listenersOf(core).batch ? takeListeners(core, 'batch') : [];
  const consumers = core.process ? [core.process, ...listeners] : listeners;
  return core.loops.length ? consumers.concat(core.loops) : consumers;
}

/** Call before one attaches. A backlog then waits a microtask, for others that attach with it. */
export function expectConsumer<T>(core: Core<T>): void {
  if (!isStranded(core)) return;
  core.gathering = true;
  soon(() => {
    core.gathering = false;
    core.advance();
  });
}

/** Attaches a `for await` loop. */
export function iterate<T>(core: Core<T>): AsyncIterableIterator<T[]> {
  const done = { value: undefined, done: true } as const;
  const requests: ((result: IteratorResult<T[]>) => void)[] = [];
  /** Frees the slots of the batches that the loop body has. */
  const held: (() => void)[] = [];

  const next = () =>
    new Promise<IteratorResult<T[]>>((resolve) => {
      requests.push(resolve);
      for (const release of held.splice(0)) release();
      if (!core.loops.includes(loop)) for (const request of requests.splice(0)) request(done);
      core.advance();
    });
  const leave = () => {
    core.loops = core.loops.filter((other) => other !== loop);
    return next();
  };
  const loop: Loop = {
    requests,
    leave,
    // There is no request if another consumer of this batch has just ended the loop.
    fn: (value: T[]) =>
      requests[0] &&
      new Promise<void>((release) => {
        held.push(release);
        requests.shift()!({ value, done: false });
      }),
  };
  expectConsumer(core);
  if (!core.ended) core.loops.push(loop);
  const iterator = { next, return: leave, [Symbol.asyncIterator]: () => iterator };
  return iterator;
}
