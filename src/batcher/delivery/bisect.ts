import type { Events } from '../../support/events.js';
import type { FailedAttempt, Parcel, Plan, Remedy, Setback } from './parcel.js';
import { decide } from './predicate.js';

/** Halves items that failed together with an error that blames one of them, until it fails alone. */
export class Bisect implements Remedy {
  readonly #blames: (error: unknown) => boolean;
  readonly #events: Events;
  readonly #otherwise: Remedy;

  constructor(blames: (error: unknown) => boolean, events: Events, otherwise: Remedy) {
    this.#blames = blames;
    this.#events = events;
    this.#otherwise = otherwise;
  }

  plan<T>(attempt: FailedAttempt<T>): Plan<T> {
    const { tries, forgiven } = attempt.parcel;
    const blames = this.#blames;
    const again: Parcel<T>[] = [];
    const final: Setback<T>[] = [];
    const blamed = new Set<unknown>();
    for (const [error, group] of groupByError(attempt.setbacks)) {
      if (!decide(this.#events, 'bisect', () => blames(error))) continue;
      blamed.add(error);
      if (group.length === 1) final.push(...group);
      else again.push(...halve(group).map((entries) => ({ entries, tries, forgiven })));
    }

    const setbacks = attempt.setbacks.filter(({ failure }) => !blamed.has(failure.error));
    const rest = this.#otherwise.plan({ ...attempt, setbacks });
    return { again: again.concat(rest.again), final: final.concat(rest.final) };
  }
}

/** Leaves out the items that failed on their own. */
function groupByError<T>(setbacks: readonly Setback<T>[]): Map<unknown, Setback<T>[]> {
  const groups = new Map<unknown, Setback<T>[]>();
  for (const setback of setbacks) {
    const { error, isJoint } = setback.failure;
    if (!isJoint) continue;
    const group = groups.get(error) ?? [];
    group.push(setback);
    groups.set(error, group);
  }
  return groups;
}

function halve<T>(setbacks: readonly Setback<T>[]) {
  const entries = setbacks.map(({ entry }) => entry);
  const half = Math.ceil(entries.length / 2);
  return [entries.slice(0, half), entries.slice(half)];
}
