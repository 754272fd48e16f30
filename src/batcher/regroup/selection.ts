import { reasonFor, type BatchInfo, type DueBatch } from '../../queue/accumulator.js';
import { Itemised } from '../../queue/contents.js';
import type { Entry } from '../../queue/entry.js';
import type { Blocker } from '../dispatch/waits/wait-lists.js';
import type { PacerTicket } from '../extension/pacer.js';
import { Selection } from '../retry/selection.js';
import type { KeyOrder } from './key-order.js';

/**
 * Describes the batch that an item came from. `HeldItems` takes items out of their batches, so that
 * a blocked item does not delay the others.
 */
export type HeldBatch = BatchInfo & { readonly bytes: number };

/**
 * Chooses the items of one attempt, and refuses an item whose ordering key or shard is blocked. The
 * chosen items that were never sent before form a new batch.
 */
export class RegroupSelection<T> extends Selection<T> {
  readonly #keys: KeyOrder<T> | undefined;
  readonly #paced: PacerTicket<T> | undefined;
  /** The chosen items that were never sent before. */
  readonly #fresh: Entry<T>[] = [];
  /** The batch that the first item in `#fresh` came from. */
  #source: HeldBatch | undefined;

  constructor(
    keys: KeyOrder<T> | undefined,
    paced: PacerTicket<T> | undefined,
    ...room: ConstructorParameters<typeof Selection<T>>
  ) {
    super(...room);
    this.#keys = keys;
    this.#paced = paced;
  }

  override offer(entry: Entry<T>): Blocker | undefined {
    if (this.#keys) {
      if (!this.#keys.mayGo(entry)) return entry.key;
      if (entry.previousOfKey && !this.#paced?.mayFollow?.(entry)) return entry.key;
    }
    const lacking = this.#paced?.claim?.(entry);
    if (lacking) return lacking;
    if (this.#paced?.mayFollow) this.#keys?.select(entry);
    return super.offer(entry);
  }

  addFresh(entry: Entry<T>, source: HeldBatch): void {
    this.#source ??= source;
    this.#fresh.push(entry);
  }

  /**
   * Ends the selection. Returns the chosen items that were never sent before, as a new batch, or
   * `undefined` if there are none.
   */
  end(maxSize: number): DueBatch<T> | undefined {
    this.#keys?.endSelection();
    const source = this.#source;
    if (!source) return undefined;
    const { partition, sequence } = source;
    const contents = new Itemised(this.#fresh);
    const hasAllBytes = this.hasLackedBytes || contents.bytes >= source.bytes;
    const cause = source.reason === 'bytes' && !hasAllBytes ? 'time' : source.reason;
    const reason = reasonFor(contents.length, maxSize, cause);
    const openedAt = this.#fresh[0]?.origin?.openedAt ?? source.openedAt;
    return { contents, partition, reason, openedAt, maxSize, sequence };
  }
}
