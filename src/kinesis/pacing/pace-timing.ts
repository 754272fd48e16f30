import type { CallLimits } from '../../batcher/extension/pacer.js';

const MIN_TICK_MS = 100;
const MAX_TICK_MS = 900;
/** A burst comes on top of a second's share, so a larger one is throttled more. */
const BURST_MS = 500;
/** If a further call takes this long, sending the rest of a batch apart costs more than throttling. */
const MAX_SPLIT_MS = 450;

/** Fits the pacing of shards to how often calls can be made. */
export class PaceTiming {
  readonly #regroups: boolean;
  #limits: CallLimits = { concurrency: 1, rateLimit: undefined };
  readonly #link: { readonly roundTripMs: number };

  constructor(regroups: boolean, link: { readonly roundTripMs: number }) {
    this.#regroups = regroups;
    this.#link = link;
  }

  configure(limits: CallLimits): void {
    this.#limits = limits;
  }

  get isWorthPacing(): boolean {
    const splitMs = Math.max(this.#link.roundTripMs, this.#spacingMs);
    return this.#regroups || splitMs < MAX_SPLIT_MS;
  }

  /** Whether calls that are spent in a bunch would leave a shard idle until the next bunch. */
  get spreadsCalls(): boolean {
    return this.#regroups && this.#spacingMs > MIN_TICK_MS;
  }

  /** How long a closed shard stays so. Scarce calls are spread out, not spent in a bunch. */
  get tickMs(): number {
    return Math.min(Math.max(MIN_TICK_MS, this.#spacingMs), MAX_TICK_MS);
  }

  /** How much unused time a shard may save up. */
  get savedMs(): number {
    const { rateLimit } = this.#limits;
    // A batch that keeps its order waits for its slowest shard, while the others stand idle.
    // But a throttled record spends a rate limit twice.
    const idleMs = this.#regroups || rateLimit ? 0 : BURST_MS + 4 * this.#link.roundTripMs;
    return Math.max(rateLimit ? BURST_MS / 2 : BURST_MS, this.#spacingMs, idleMs);
  }

  /** How far apart calls are when every slot, or all of the rate, is used. */
  get #spacingMs(): number {
    const { batches = Infinity, perMs = 0 } = this.#limits.rateLimit ?? {};
    return Math.max(this.#link.roundTripMs / this.#limits.concurrency, perMs / batches);
  }
}
