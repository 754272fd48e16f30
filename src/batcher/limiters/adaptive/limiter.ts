import type { Ending, Gate, Refusal, Ticket } from '../../extension/gate.js';
import { isThrottling, statusOf } from '../../consumers/replies/read-error.js';
import type { Call } from './call.js';
import { AdaptiveLimit } from './limit.js';
import { Spacing } from './spacing.js';

/** A call that has taken this many times the usual, and this much more, is taken to hang. */
const [HUNG_CALLS, HUNG_MS] = [4, 2000];
/** After this many failures in a row, one call in so many is a retry. That spares their attempts. */
const LONG_RUN = 10;

/** The limiter of `adaptive`. It keeps calls to the limit and the spacing, and reads their answers. */
export class AdaptiveLimiter implements Gate<unknown> {
  readonly #limit: AdaptiveLimit;
  readonly #spacing: Spacing;
  /** The calls that count against the limit, oldest first. */
  readonly #open = new Set<Call>();
  /** The numbers of the last calls to start, to be answered, and to have another wait behind. */
  readonly #last = { started: 0, answered: 0, awaited: -1 };
  #turnsForNew = 0;
  #failuresInRow = 0;
  #lastTryAt = Infinity;

  constructor(ceiling: { readonly limit: number }) {
    this.#limit = new AdaptiveLimit(ceiling);
    this.#spacing = new Spacing(this.#limit);
  }

  /** The most calls under way. Spread calls can use a fraction of one: their gap holds them to it. */
  limitAt(time: number): number {
    return Math.max(1, Math.floor(this.#limit.value + (this.#spacing.isSpread(time) ? 0.5 : 0)));
  }

  /** Only new batches show how the destination is, so retries must not crowd them out. */
  prefersNew(time: number): boolean {
    if (this.#failuresInRow >= LONG_RUN) return this.#last.started % LONG_RUN !== 0;
    return this.#turnsForNew > 0 || time >= this.#searchAt;
  }

  ask(_: unknown, time: number): Ticket<unknown> | Refusal {
    // A call that hangs keeps its slot, but no share of the limit.
    const hangsAt = (call: Call) => call.startedAt + HUNG_CALLS * this.#limit.callMs + HUNG_MS;
    let [oldest] = this.#open;
    for (; oldest && time >= hangsAt(oldest); [oldest] = this.#open) this.#open.delete(oldest);
    const isFull = this.#open.size >= this.limitAt(time);
    const next = isFull ? hangsAt(oldest!) : Math.min(this.#spacing.notBefore, this.#searchAt);
    const until = Math.min(next, this.#failuresInRow > 0 ? this.#lastTryAt : Infinity);
    if (time < until) {
      this.#last.awaited = this.#last.started;
      return { waitingFor: isFull ? 'attempt' : 'pacing', until };
    }
    let call: Call;
    return {
      start: ({ length }) => (call = this.#start(time, length)),
      end: (ending, durationMs, partition) => this.#end(call, ending, durationMs, partition),
    };
  }

  /** `close()` starts a search. If calls fail halfway to its deadline, every batch has a last try. */
  limitTo(deadline: number, time: number): void {
    this.#lastTryAt = Math.min(this.#lastTryAt, (time + deadline) / 2);
    this.#limit.searchAtOnce();
  }

  get #searchAt(): number {
    return this.#spacing.isOutage ? Infinity : this.#limit.searchAt;
  }

  #start(startedAt: number, items: number): Call {
    this.#turnsForNew = startedAt >= this.#searchAt ? 1 : Math.max(0, this.#turnsForNew - 1);
    if (startedAt >= this.#searchAt) this.#limit.search(startedAt);
    this.#spacing.noteStart(startedAt);
    const [number, load] = [++this.#last.started, this.#open.size + 1];
    const call = { number, startedAt, items, load, limit: this.#limit.value };
    this.#open.add(call);
    return call;
  }

  #end(call: Call, ending: Ending, durationMs: number, partition: unknown): void {
    const { isStored, isRetry = false, failedItems, transient } = ending;
    // A partition may have a quota of its own, so its throttling counts as any other failure.
    const isThrottled = !!transient && partition === undefined && isThrottling(transient.error);
    const refused = transient ? Math.min(1, failedItems / call.items) : 0;
    const endedAt = call.startedAt + durationMs;
    const result = { endedAt, partition, refused, isStored, isRetry, isThrottled, ...call };
    this.#open.delete(call);
    // A call that hung while later ones were answered was in no queue.
    const hasHung = durationMs > HUNG_CALLS * this.#limit.callMs;
    if (refused > 0 && hasHung && this.#last.answered > call.number) return;
    // A lone 500 is more often a fault than a refusal.
    const isFault = !!transient && this.#failuresInRow === 0 && statusOf(transient.error) === 500;
    const hasFailed = refused > 0 && !isStored;
    this.#failuresInRow = hasFailed ? this.#failuresInRow + 1 : 0;
    const counts = !isFault && !(hasFailed && this.#spacing.isOutage);
    const isCut = counts && this.#limit.note(result, this.#last.awaited >= call.number - 1);
    if (hasFailed) {
      // A fixed number of turns could fall in step with failures, and give them all to the retries.
      if (isRetry) this.#turnsForNew = Math.floor(3 * Math.random());
      this.#spacing.noteFailure(result, isCut, this.#failuresInRow >= LONG_RUN);
    } else {
      this.#last.answered = Math.max(this.#last.answered, call.number);
      this.#spacing.noteAnswer(result, isCut);
    }
  }
}
