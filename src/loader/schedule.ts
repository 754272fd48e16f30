import { hostProcess, soon } from '../support/runtime.js';

/**
 * Runs `task` when this turn's promise chains have all run out, however deep they are. Node empties
 * the microtask queue before it looks at the `nextTick` queue again, so a tick that is queued from
 * a microtask comes after every one of them. Elsewhere the next task has to do.
 */
export function afterThisTurn(task: () => void): void {
  const nextTick = hostProcess()?.nextTick;
  if (nextTick) soon(() => nextTick(task));
  else if (typeof setImmediate === 'function') setImmediate(task);
  else setTimeout(task);
}
