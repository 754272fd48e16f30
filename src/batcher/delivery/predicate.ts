import type { Events } from '../../support/events.js';

/** Asks a predicate of the user's about an error. One that throws has said no. */
export function decide(events: Events, name: string, ask: () => unknown): boolean {
  try {
    return Boolean(ask());
  } catch (error) {
    events.warnThrown(name, error);
    return false;
  }
}
