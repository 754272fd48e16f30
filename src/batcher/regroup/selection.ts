import { reasonFor, type BatchInfo, type DueBatch } from '../../queue/accumulator.js';
import { Itemised } from '../../queue/contents.js';
import type { Entry } from '../../queue/entry.js';
import type { Blocker } from '../dispatch/waits/wait-lists.js';
import type { PacerTicket } from '../extension/pacer.js';
import { Selection } from '../retry/selection.js';
import type { KeyOrder } from './key-order.js';

/** A due batch whose items are held, and its size in bytes. */
export type HeldBatch = BatchInfo & { readonly bytes: number };

/** A selection that asks each item's key and shard, and makes a new batch of the held items. */
export class RegroupSelection<T> extends Selection<T> {
  readonly #keys: KeyOrder<T> | undefined;
  readonly #paced: PacerTicket<T> | undefined;
  /** The items that go for the first time, and the batch that the oldest of them came from. */
  readonly #fresh: Entry<T>[] = [];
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

  /** Ends the choosing. Gives the items that go for the first time as a batch, if there are any. */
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
