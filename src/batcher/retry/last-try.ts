import { now } from '../../support/runtime.js';
import type { Part } from '../delivery/remedy.js';

/**
 * If a part's backoff would outlast the deadline of `close()`, gives it one try before that, which
 * uses up no attempt. The time is random, so that a fleet which shuts down together spreads out.
 */
export function withLastTry<T>(part: Part<T>, deadline: number): Part<T> {
  const { backoff, hadLastTry, uncounted } = part;
  if (!backoff) return part;
  const isRequested = backoff.notBefore !== undefined;
  const earliest = Math.max(now(), backoff.notBefore ?? 0);
  const halfway = (earliest + deadline) / 2;
  // Retries that a server sent away are spread out, but must still have time to be answered.
  if (earliest >= deadline || backoff.until < (isRequested ? halfway : deadline)) return part;
  // A later close() may bring the deadline forward before the try has been made.
  if (hadLastTry && !backoff.isCutShort) return part;
  const until = earliest + Math.random() * (halfway - earliest);
  return {
    ...part,
    hadLastTry: true,
    uncounted: hadLastTry ? uncounted : uncounted + 1,
    backoff: { ...backoff, until, isCutShort: true },
  };
}
