import type { Events } from '../../support/events.js';
import type { FailedAttempt, Plan, Remedy } from './parcel.js';
import { decide } from './predicate.js';

/** Halves a parcel whose error blames some item in it, until that item fails alone. */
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
    const { parcel, setbacks } = attempt;
    const { entries, tries } = parcel;
    const blames = this.#blames;
    const failure = setbacks[0]?.failure;
    const isBlamed = failure?.thrown && decide(this.#events, 'bisect', () => blames(failure.error));
    if (!isBlamed) return this.#otherwise.plan(attempt);
    if (entries.length === 1) return { again: [], final: setbacks };

    const half = Math.ceil(entries.length / 2);
    const halves = [entries.slice(0, half), entries.slice(half)];
    return { again: halves.map((part) => ({ entries: part, tries })), final: [] };
  }
}
