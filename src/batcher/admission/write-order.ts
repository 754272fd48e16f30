import { List } from '../../support/collections/list.js';

/** A write that waits to be accepted. */
export interface OrderedWrite {
  /** Called when every earlier write of the stream has been accepted. */
  onTurn(): void;
  reject(reason: unknown): void;
}

/**
 * Keeps each stream's writes in order, by letting only the stream's oldest waiting write ask for
 * room in the batcher. Otherwise, while one write waited because its partition was full, a later
 * write to another partition could be accepted. If the waiting write were then refused, the batcher
 * would have the stream's later item without the earlier one.
 */
export class WriteOrder {
  readonly #byStream = new Map<object, List<OrderedWrite>>();

  get isEmpty(): boolean {
    return this.#byStream.size === 0;
  }

  hasWaiting(stream: object): boolean {
    return this.#byStream.has(stream);
  }

  add(stream: object, write: OrderedWrite): void {
    const writes = this.#byStream.get(stream) ?? new List<OrderedWrite>();
    this.#byStream.set(stream, writes);
    writes.push(write);
    if (writes.first === write) write.onTurn();
  }

  clear(): void {
    this.#byStream.clear();
  }

  /**
   * Call this when the stream's oldest waiting write is accepted. It lets the stream's next write
   * ask for room in the batcher.
   */
  noteAccepted(stream: object): void {
    const writes = this.#byStream.get(stream)!;
    writes.shift();
    if (writes.first) writes.first.onTurn();
    else this.#byStream.delete(stream);
  }

  /**
   * Call this when the stream's oldest waiting write is refused. It refuses the stream's later
   * writes too, so that the accepted items have no gap.
   */
  noteRefused(stream: object, reason: unknown): void {
    const writes = this.#byStream.get(stream);
    if (!writes) return;
    this.#byStream.delete(stream);
    writes.shift();
    for (const write of writes.toArray()) write.reject(reason);
  }
}
