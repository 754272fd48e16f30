import type { Container, Entry } from '../../queue/entry.js';
import { List, type Link } from '../../support/collections/list.js';
import { tryExtend, type RecordRange } from '../log/segment.js';
import type { AgeGroup } from './ages.js';

/** Items in a row that wait on disk alone. */
export interface Run {
  readonly range: RecordRange;
  readonly epoch: number;
  readonly isRecovered: boolean;
  readonly ageGroup: AgeGroup;
}

export type Waiting<T> = Run | Entry<T>;

/**
 * The order of the journal's items that have not been let into the queue. Of most it keeps only
 * where they are. It keeps the entries that a `submit()` or a stream waits for, and the front one.
 * The others come back as copies, so `sizeOf` and `partitionBy` see them again.
 */
export class Backlog<T> implements Container<T> {
  readonly #order = new List<Waiting<T>>();
  readonly #links = new Map<Waiting<T>, Link<Waiting<T>>>();
  #front: Entry<T> | undefined;
  #length = 0;

  /** It counts the items of a run that is being read, too. */
  get length(): number {
    return this.#length;
  }

  /** The entry that is next to join the queue, once there is room for it. */
  get front(): Entry<T> | undefined {
    return this.#front;
  }

  /** What is behind the front, and behind the run that is being read. */
  *waiting(): Generator<Waiting<T>> {
    let waiting = this.#order.first;
    while (waiting) {
      yield waiting;
      const link = this.#links.get(waiting);
      waiting = link && this.#order.after(link);
    }
  }

  /** Takes the run's range as its own. */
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

  /** An entry moves to the front. A run's items follow through `noteRead`. */
  take(waiting: Waiting<T>): void {
    this.#unlink(waiting);
    if (!('range' in waiting)) this.#front = waiting;
  }

  /** An item of the run that was taken has been read. It has no entry if it was refused. */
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
