import { now } from '../../support/runtime.js';
import { messageOf } from '../../support/thrown.js';
import { createWarner } from '../../support/warn.js';
import type { FailedAttempt, Plan, Remedy } from './parcel.js';

const OVERDUE_MS = 60_000;

/** Warns of a batch that goes on failing. Where retries have no limit, nothing else would. */
export class Overdue implements Remedy {
  readonly #label: string;
  readonly #remedy: Remedy;
  readonly #warn = createWarner();

  constructor(label: string, remedy: Remedy) {
    this.#label = label;
    this.#remedy = remedy;
  }

  plan<T>(attempt: FailedAttempt<T>): Plan<T> {
    const plan = this.#remedy.plan(attempt);
    const forMs = now() - attempt.failingSince;
    if (plan.again.length > 0 && forMs >= OVERDUE_MS) {
      const cause = messageOf(attempt.setbacks[0]?.failure.error);
      const seconds = Math.round(forMs / 1000);
      this.#warn(
        `${this.#label}: a batch is still failing after ${seconds} s, and stays in the journal: ${cause}`,
      );
    }
    return plan;
  }
}
