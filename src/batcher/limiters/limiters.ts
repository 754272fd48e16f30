import type { BatchLimits } from '../../queue/limits.js';
import { Timer } from '../../support/async/timer.js';
import { now, type Scope } from '../../support/runtime.js';
import { Tickets } from './tickets.js';
import type { Audience, Demand, Gate, Observer, Refusal } from '../extension/gate.js';
import { RateLimit, type Rate } from './rate-limit.js';

/** The most by which a real timer fires early. A timer that fires earlier than this is mocked. */
const MAX_EARLY_MS = 2;
/**
 * When a test's mocked timer skips time, the limiters' clock moves forward by the skipped time
 * multiplied by this factor. The extra 5% allows for real time that passes during the test.
 * Attempts that start at the same mocked time start slightly apart in real time. Without the
 * margin, the later attempts would still count against a limit when the timer fires.
 */
const MOCKED_TIME_MARGIN = 1.05;

/**
 * Combines everything that can delay an attempt, such as the rate limit and `adaptive`. Each of
 * these is a `Gate`, and an attempt starts only if every gate allows it. This class also holds the
 * observers, which are told how each attempt ended.
 */
export class Limiters<T> {
  readonly #gates = new Set<Gate<T>>();
  readonly #rateAudiences: readonly (Audience | undefined)[];
  #rateLimits: readonly RateLimit[] | undefined;
  /**
   * The observers to tell when an attempt ends. To add an observer, the array is replaced and not
   * modified. A running attempt keeps the old array, so the new observer is told only about later
   * attempts.
   */
  #observers: readonly Observer[] = [];
  readonly #limits: BatchLimits;
  readonly #timer: Timer;
  #refusal: Refusal | undefined;
  #aheadMs = 0;

  /**
   * `rateAudiences` lists groups of consumers. Each group has its own rate limit, and
   * may use the whole configured rate. By default, all attempts share one rate limit.
   */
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
      // Detect a timer that a user's test has mocked: it fires more than `MAX_EARLY_MS` early by
      // the real clock. Once that has happened (`#aheadMs` is above 0), any timer that fires early
      // at all is taken to be mocked.
      const isMocked = earlyMs > (this.#aheadMs > 0 ? 0 : MAX_EARLY_MS);
      // Move this class's clock forward by the time that the mock skipped.
      if (isMocked) this.#aheadMs += MOCKED_TIME_MARGIN * earlyMs;
      wake();
    });
  }

  /**
   * The time for the limiters: the real clock, plus any time that mocked timers have skipped. A
   * user's test may mock the timers but not the clock.
   */
  readonly now = (): number => now() + this.#aheadMs;

  get isEmpty(): boolean {
    return this.#gates.size === 0 && this.#observers.length === 0;
  }

  /**
   * Why a limiter refused an attempt, or `undefined` if none has refused since `forgetRefusal()`.
   */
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

  /**
   * Sets the rate limit, or removes it if `rate` is `undefined`. The log of recent attempts is kept
   * after a removal, so those attempts still count if a rate limit is set again.
   */
  setRate(rate: Rate | undefined): void {
    if (rate) this.#rateLimits ??= this.#rateAudiences.map((each) => new RateLimit(rate, each));
    for (const limit of this.#rateLimits ?? []) {
      limit.rate = rate ?? limit.rate;
      if (rate) this.#gates.add(limit);
      else this.#gates.delete(limit);
    }
  }

  ask(wanted: Demand, audience: Audience = 'all'): Tickets<T> | undefined {
    // The items may have been grouped before `configure()` lowered the size limit. Ask only for as
    // many items as one attempt can now hold.
    const { sizeCap } = this.#limits;
    const { items, bytes, firstBytes } = wanted;
    const share = sizeCap / items;
    const demand = share < 1 ? { items: sizeCap, bytes: bytes * share, firstBytes } : wanted;
    const tickets = new Tickets<T>(this.#observers, this.now);
    for (const gate of this.#gates) {
      const applies =
        audience === 'all' || gate.audience === undefined || gate.audience === audience;
      if (!applies) continue;
      const answer = gate.ask(demand, this.now());
      if ('waitingFor' in answer) return this.#refuse(answer);
      tickets.add(gate, answer);
    }
    return tickets;
  }

  /**
   * Forgets that a limiter refused an attempt, and stops the limiters' timer from keeping the Node
   * process alive. Call this when the refused items may have left the batcher. If they are in fact
   * still waiting, the next `ask()` is refused too, which makes the timer keep the process alive
   * again.
   */
  forgetRefusal(): void {
    if (this.#refusal === undefined) return;
    this.#refusal = undefined;
    this.#timer.unref();
  }

  limitTo(deadline: number): void {
    for (const gate of this.#gates) gate.limitTo?.(deadline + this.#aheadMs, this.now());
  }

  /** Stops the timer. The timer starts again the next time that a limiter refuses an attempt. */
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
