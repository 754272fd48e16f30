import { Timer } from '../../support/async/timer.js';
import { now, type Scope } from '../../support/runtime.js';
import { Tickets } from './tickets.js';
import type { Audience, Demand, Limiter, Refusal } from '../extension/gate.js';

/** A real timer fires at most this long before the clock agrees. */
const MAX_EARLY_MS = 2;

/** A batcher's limiters, asked as one. */
export class Limiters<T> {
  readonly #all = new Set<Limiter<T>>();
  readonly #timer: Timer;
  #refusal: Refusal | undefined;
  #aheadMs = 0;

  constructor(scope: Scope, wake: () => void) {
    this.#timer = new Timer(scope, (time) => {
      const earlyMs = time - now();
      // Once timers are known to be mocked, a short wait is trusted too.
      if (earlyMs > (this.#aheadMs > 0 ? 0 : MAX_EARLY_MS)) this.#aheadMs += earlyMs;
      wake();
    });
  }

  /** The limiters' time. It trusts the timer, since a test may mock timers and not the clock. */
  readonly now = (): number => now() + this.#aheadMs;

  get isEmpty(): boolean {
    return this.#all.size === 0;
  }

  /** Why a limiter has refused since the last `forgetRefusal`, if one has. */
  get waitingFor(): Refusal['waitingFor'] | undefined {
    return this.#refusal?.waitingFor;
  }

  get preferNew(): boolean {
    for (const limiter of this.#all) if (limiter.prefersNew?.(this.now())) return true;
    return false;
  }

  add(limiter: Limiter<T>): void {
    this.#all.add(limiter);
  }

  remove(limiter: Limiter<T>): void {
    this.#all.delete(limiter);
    this.forgetRefusal();
  }

  ask(demand: Demand, audience: Audience): Tickets<T> | undefined {
    const tickets = new Tickets<T>(this.now);
    for (const limiter of this.#all) {
      if (audience !== 'all' && audience !== (limiter.audience ?? audience)) continue;
      const answer = limiter.ask(demand, this.now());
      if ('waitingFor' in answer) return this.#refuse(answer);
      tickets.add(answer);
    }
    return tickets;
  }

  /** Lets the process exit, unless something is refused again: whoever was waiting may have gone. */
  forgetRefusal(): void {
    this.#refusal = undefined;
    this.#timer.unref();
  }

  limitTo(deadline: number): void {
    for (const limiter of this.#all) limiter.limitTo?.(deadline + this.#aheadMs, this.now());
  }

  /** The next refusal arms the timer again. */
  stopTimer(): void {
    this.#timer.stop();
  }

  stop(): void {
    this.#refusal = undefined;
    this.#timer.stop();
    for (const limiter of this.#all) limiter.stop?.();
  }

  #refuse(refusal: Refusal): undefined {
    this.#refusal = refusal;
    if (refusal.until !== undefined) this.#timer.wakeAt(refusal.until - this.#aheadMs);
  }
}
