import type { BatchLimits } from '../../queue/limits.js';
import { Timer } from '../../support/async/timer.js';
import { now, type Scope } from '../../support/runtime.js';
import { Tickets } from './tickets.js';
import type { Audience, Demand, Gate, Observer, Refusal } from '../extension/gate.js';
import { RateLimit, type Rate } from './rate-limit.js';

/** A real timer fires at most this long before the clock agrees. */
const MAX_EARLY_MS = 2;

/** A batcher's gates, asked as one, and its observers. */
export class Limiters<T> {
  readonly #gates = new Set<Gate<T>>();
  readonly #rateAudiences: readonly (Audience | undefined)[];
  #rateLimits: readonly RateLimit[] | undefined;
  /** Replaced, never changed, so that an observer hears only of attempts that start after it came. */
  #observers: readonly Observer[] = [];
  readonly #limits: BatchLimits;
  readonly #timer: Timer;
  #refusal: Refusal | undefined;
  #aheadMs = 0;

  /** Each of `rateAudiences` has the whole of a rate to itself. By default all attempts share it. */
  constructor(
    limits: BatchLimits,
    scope: Scope,
    wake: () => void,
    rateAudiences?: readonly Audience[],
  ) {
    this.#limits = limits;
    this.#rateAudiences = rateAudiences ?? [undefined];
    this.#timer = new Timer(scope, (time) => {
      const earlyMs = time - now();
      // Once timers are known to be mocked, a short wait is trusted too.
      const isMocked = earlyMs > (this.#aheadMs > 0 ? 0 : MAX_EARLY_MS);
      // A little more, since attempts in one instant of a test are apart on the real clock.
      if (isMocked) this.#aheadMs += 1.05 * earlyMs;
      wake();
    });
  }

  /** The limiters' time. It trusts the timer, since a test may mock timers and not the clock. */
  readonly now = (): number => now() + this.#aheadMs;

  get isEmpty(): boolean {
    return this.#gates.size === 0 && this.#observers.length === 0;
  }

  /** Why a gate has refused since the last `forgetRefusal`, if one has. */
  get waitingFor(): Refusal['waitingFor'] | undefined {
    return this.#refusal?.waitingFor;
  }

  get preferNew(): boolean {
    for (const gate of this.#gates) if (gate.prefersNew?.(this.now())) return true;
    return false;
  }

  add(gate: Gate<T>): void {
    this.#gates.add(gate);
  }

  observe(observer: Observer): void {
    if (!this.#observers.includes(observer)) this.#observers = [...this.#observers, observer];
  }

  /** A rate limit that is lifted keeps its log, which counts against the next rate. */
  setRate(rate: Rate | undefined): void {
    if (rate) this.#rateLimits ??= this.#rateAudiences.map((each) => new RateLimit(rate, each));
    for (const limit of this.#rateLimits ?? []) {
      limit.rate = rate ?? limit.rate;
      if (rate) this.#gates.add(limit);
      else this.#gates.delete(limit);
    }
  }

  ask(wanted: Demand, audience: Audience = 'all'): Tickets<T> | undefined {
    // What was put together under a higher limit on size asks only for as much as can now go.
    const { sizeCap } = this.#limits;
    const { items, bytes, firstBytes } = wanted;
    const share = sizeCap / items;
    const demand = share < 1 ? { items: sizeCap, bytes: bytes * share, firstBytes } : wanted;
    const tickets = new Tickets<T>(this.#observers, this.now);
    for (const gate of this.#gates) {
      if (audience !== 'all' && audience !== (gate.audience ?? audience)) continue;
      const answer = gate.ask(demand, this.now());
      if ('waitingFor' in answer) return this.#refuse(answer);
      tickets.add(gate, answer);
    }
    return tickets;
  }

  /** Lets the process exit, unless something is refused again: whoever was waiting may have gone. */
  forgetRefusal(): void {
    if (this.#refusal === undefined) return;
    this.#refusal = undefined;
    this.#timer.unref();
  }

  limitTo(deadline: number): void {
    for (const gate of this.#gates) gate.limitTo?.(deadline + this.#aheadMs, this.now());
  }

  /** The next refusal arms the timer again. */
  stopTimer(): void {
    this.#timer.stop();
  }

  stop(): void {
    this.#refusal = undefined;
    this.#timer.stop();
    for (const gate of this.#gates) gate.stop?.();
  }

  #refuse(refusal: Refusal): undefined {
    this.#refusal = refusal;
    if (refusal.until !== undefined) this.#timer.wakeAt(refusal.until - this.#aheadMs);
  }
}
