import type { Container, Entry } from '../../queue/entry.js';
import { List, type Link } from '../../support/collections/list.js';
import { tryExtend, type RecordRange } from '../log/segment.js';
import type { AgeGroup } from './ages.js';

/** Consecutive items that wait on disk, and have no copy in memory. */
export interface Run {
  readonly range: RecordRange;
  /**
   * How many times `flush()` had been called when these items were accepted. When the items are
   * read from disk, this number shows whether `flush()` has been called again since then.
   */
  readonly epoch: number;
  /** True if an earlier process left these items in the journal. */
  readonly isRecovered: boolean;
  readonly ageGroup: AgeGroup;
}

export type Waiting<T> = Run | Entry<T>;

/**
 * The journal's items that have not yet joined the batcher's queue, in order.
 *
 * An item stays in memory only if a `submit()` or a stream waits for it, or if it is the next to
 * join the queue. For every other item, the backlog keeps only the position on disk. When such an
 * item is later read and decoded, the user's `sizeOf` and `partitionBy` functions are called a
 * second time, with the decoded copy.
 */
export class Backlog<T> implements Container<T> {
  readonly #order = new List<Waiting<T>>();
  readonly #links = new Map<Waiting<T>, Link<Waiting<T>>>();
  #front: Entry<T> | undefined;
  #length = 0;

  /**
   * The number of items that have not yet joined the batcher's queue. This includes the next item
   * (`front`), and items that are being read from disk.
   */
  get length(): number {
    return this.#length;
  }

  /** The entry that is next to join the queue, once there is room for it. */
  get front(): Entry<T> | undefined {
    return this.#front;
  }

  /**
   * Yields what waits in the backlog, in order: each value is a `Run` of items on disk, or an
   * `Entry` in memory. Anything already passed to `take`, such as `front`, is left out.
   */
  *waiting(): Generator<Waiting<T>> {
    let waiting = this.#order.first;
    while (waiting) {
      yield waiting;
      const link = this.#links.get(waiting);
      waiting = link && this.#order.after(link);
    }
  }

  /**
   * Appends consecutive items that are on disk. The backlog may later change `run.range` to include
   * more items, so the caller must not reuse that object.
   */
  pushRun(run: Run): void {
    const { last } = this.#order;
    this.#length += run.range.count;
    const isAlike =
      last && 'range' in last && last.epoch === run.epoch && last.ageGroup === run.ageGroup;
    if (!isAlike || !tryExtend(last.range, run.range)) this.#push(run);
  }

  pushEntry(entry: Entry<T>): void {
    entry.container = this;
    this.#length++;
    this.#push(entry);
  }

  /**
   * Removes `waiting` from the waiting list, because its turn has come. If it is an item in memory
   * (an `Entry`), it becomes `front`, the next item to join the queue. If it is a group of items on
   * disk (a `Run`), the caller must read those items, and call `noteRead` for each.
   */
  take(waiting: Waiting<T>): void {
    this.#unlink(waiting);
    if (!('range' in waiting)) this.#front = waiting;
  }

  /**
   * Takes the result of reading one item from disk. If the item is usable, its `entry` becomes
   * `front`, the next item to join the queue. If it could not be read, decoded or accepted, `entry`
   * is `undefined`, and the backlog stops counting the item.
   */
  noteRead(entry: Entry<T> | undefined): void {
    if (entry) this.#front = entry;
    else this.#length--;
  }

  remove(entry: Entry<T>): void {
    if (entry === this.#front) this.#front = undefined;
    else this.#unlink(entry);
    entry.container = undefined;
    this.#length--;
  }

  /** The entries that a `submit()` or a stream waits for. */
  submitted(): Entry<T>[] {
    const all = this.#front ? [this.#front, ...this.waiting()] : [...this.waiting()];
    return all.filter(
      (waiting): waiting is Entry<T> => !('range' in waiting) && waiting.container === this,
    );
  }

  #push(waiting: Waiting<T>): void {
    this.#links.set(waiting, this.#order.push(waiting));
  }

  #unlink(waiting: Waiting<T>): void {
    this.#order.remove(this.#links.get(waiting));
    this.#links.delete(waiting);
  }
}
