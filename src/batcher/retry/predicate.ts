import type { Events } from '../../support/api/events.js';
import { requireSync } from '../../support/async/promises.js';

/**
 * Asks a predicate of the user's about an error. One that throws has said no. A promise is truthy,
 * so an async one has said yes. Both cause a warning.
 */
export function decide(events: Events, name: string, ask: () => unknown): boolean {
  let answer: unknown;
  try {
    answer = ask();
    requireSync(answer, name);
  } catch (error) {
    events.warnThrown(name, error);
  }
  return Boolean(answer);
}
