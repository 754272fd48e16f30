import { hostProcess, soon } from '../support/runtime.js';

/**
 * Runs `task` after all the promise chains of this turn of the event loop, however long they are.
 * To do so, it calls `process.nextTick` from inside a microtask. Node empties the microtask queue
 * before it returns to the `nextTick` queue, so `task` runs after every microtask. Without
 * `nextTick`, `task` runs in the next macrotask.
 */
export function afterThisTurn(task: () => void): void {
  const nextTick = hostProcess()?.nextTick;
  if (!nextTick) return inNextTask(task);
  soon(() => {
    try {
      nextTick(task);
    } catch {
      inNextTask(task);
    }
  });
}

/**
 * Runs `task` in the next macrotask. Falls back to `setTimeout`, because in an edge runtime
 * `setImmediate` may be missing, or may always throw.
 */
function inNextTask(task: () => void): void {
  try {
    setImmediate(task);
  } catch {
    setTimeout(task);
  }
}
