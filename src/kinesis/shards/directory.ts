import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../../support/runtime.js';
import { isPassing } from '../errors.js';
import type { Target } from '../target.js';
import type { Budget } from './budget.js';
import { ignoresKeys, listShards } from './look-up.js';
import type { ShardMap } from './map.js';

/** Replies reveal a split or merge. Only age is sure to reveal a stream made anew. */
const REFRESH_AGE_MS = 60_000;
const MAX_AGE_MS = 120_000;

const FIRST_PASSING_DELAY_MS = 200;
const FIRST_REFUSED_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;

/** Before sending, waiting only saves capacity. After it, waiting may save a duplicate. */
const SHARE_BEFORE_SENDING = 0.2;
const SHARE_AFTER_SENDING = 0.75;
const MAX_LISTINGS_FOR_A_SHARD = 3;

/** Knows a stream's shards, with one look-up at a time, and only while someone asks for them. */
export class ShardDirectory {
  readonly #target: Target;
  #latest: ShardMap | undefined;
  /** True from when `#latest` proves wrong, or look-ups are refused, until there is a new map. */
  #isDistrusted = false;
  #ignoresKeys = false;
  #describedAt = -Infinity;

  #lookUp: Promise<void> | undefined;
  #waiters = 0;
  #isWorthWaitingFor = true;
  #failures = 0;
  #failure: unknown;
  #retryAt = 0;

  constructor(target: Target) {
    this.#target = target;
  }

  /** The last map, however old: good enough to pace by. */
  get latest(): ShardMap | undefined {
    return this.#latest;
  }

  /** A map that is good enough to aggregate by. */
  get trusted(): ShardMap | undefined {
    return this.#latest && !this.#isDistrusted && isInDate(this.#latest) ? this.#latest : undefined;
  }

  /** Whether the stream is known to have the `AUTO` strategy. */
  get ignoresKeys(): boolean {
    return this.#ignoresKeys;
  }

  /** What the last look-up failed with, if it did. */
  get failure(): unknown {
    return this.#failure;
  }

  /** Starts a look-up if one is due, and does not wait for it. */
  refresh(closed: AbortSignal | undefined): void {
    const map = this.trusted;
    const isDue = !map || now() - map.listedAt >= REFRESH_AGE_MS;
    if (isDue && now() >= this.#retryAt) void this.#start(closed, false);
  }

  /** Refreshes, and waits a little if there is no map. After one vain wait, sends go straight on. */
  async current(budget: Budget): Promise<ShardMap | undefined> {
    if (!this.trusted && this.#isWorthWaitingFor) {
      await this.#waitFor(this.#start(budget.closed, false), budget, SHARE_BEFORE_SENDING);
      this.#isWorthWaitingFor = this.trusted !== undefined;
    } else {
      this.refresh(budget.closed);
    }
    return this.trusted;
  }

  /** A newer map than one that replies have put in doubt; if possible, one that has their shards. */
  async replace(
    doubted: ShardMap,
    shardIds: readonly string[],
    budget: Budget,
  ): Promise<ShardMap | undefined> {
    this.distrust(doubted);
    for (let listings = 0; listings < MAX_LISTINGS_FOR_A_SHARD; listings++) {
      const map = this.trusted;
      if (map && shardIds.every((id) => map.knows(id))) break;
      const hasEnded = await this.#waitFor(
        this.#start(budget.closed, true),
        budget,
        SHARE_AFTER_SENDING,
      );
      if (!hasEnded || this.#failure) break;
    }
    return this.trusted;
  }

  distrust(map = this.#latest): void {
    if (map === this.#latest) this.#isDistrusted = true;
  }

  async #waitFor(lookUp: Promise<void>, budget: Budget, share: number): Promise<boolean> {
    this.#waiters++;
    const hasEnded = await budget.wait(lookUp, share);
    this.#waiters--;
    return hasEnded;
  }

  #start(closed: AbortSignal | undefined, listsOnly: boolean): Promise<void> {
    this.#lookUp ??= this.#run(closed, listsOnly).finally(() => (this.#lookUp = undefined));
    return this.#lookUp;
  }

  /** Tries again after a passing failure for as long as anyone waits. Never rejects. */
  async #run(closed: AbortSignal | undefined, listsOnly: boolean): Promise<void> {
    do {
      try {
        if (!listsOnly) await this.#describe(closed);
        this.#keep(await listShards(this.#target, closed));
        return;
      } catch (error) {
        if (closed?.aborted) return;
        const delayMs = this.#noteFailure(error);
        if (!this.#isWorthRetrying(error) || this.#waiters === 0) return;
        // Those who wait keep the process alive.
        await sleep(delayMs, undefined, { ref: false });
      }
    } while (this.#waiters > 0);
  }

  /** The call has a small quota for the whole account, so it is made only where it matters. */
  async #describe(closed: AbortSignal | undefined): Promise<void> {
    const { aggregate, ordered } = this.#target;
    if (!aggregate && !ordered) return;
    if (this.#ignoresKeys || now() - this.#describedAt >= REFRESH_AGE_MS) {
      try {
        this.#ignoresKeys = await ignoresKeys(this.#target, closed);
        this.#describedAt = now();
      } catch (error) {
        const canDoWithout = !aggregate || (this.#describedAt > -Infinity && isPassing(error));
        if (!canDoWithout) throw error;
      }
    }
    if (this.#ignoresKeys) throw new Error('its distribution strategy is AUTO, which ignores keys');
  }

  #keep(map: ShardMap): void {
    this.#latest = map;
    this.#isDistrusted = false;
    this.#isWorthWaitingFor = true;
    this.#failures = 0;
    this.#failure = undefined;
    this.#retryAt = 0;
  }

  #isWorthRetrying(error: unknown): boolean {
    return !this.#ignoresKeys && isPassing(error);
  }

  /** Gives the delay before the next try. It is random, so that a fleet's tries spread out. */
  #noteFailure(error: unknown): number {
    const mayPass = this.#isWorthRetrying(error);
    const firstMs = mayPass ? FIRST_PASSING_DELAY_MS : FIRST_REFUSED_DELAY_MS;
    const ceilingMs = Math.min(firstMs * 2 ** this.#failures, MAX_DELAY_MS);
    const delayMs = ceilingMs * (0.5 + Math.random() / 2);
    this.#failures++;
    this.#failure = error;
    this.#retryAt = now() + delayMs;
    if (!mayPass) this.#isDistrusted = true;
    return delayMs;
  }
}

export function isInDate(map: ShardMap): boolean {
  return now() - map.listedAt < MAX_AGE_MS;
}
