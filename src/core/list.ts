/** A value's place in a `List`. */
export interface Link<V> {
  readonly value: V;
  previous: Link<V> | undefined;
  next: Link<V> | undefined;
}

/** A queue from which any value can leave in constant time. Arrays and Sets slow down as queues. */
export class List<V> {
  first: Link<V> | undefined;
  last: Link<V> | undefined;

  push(value: V): Link<V> {
    const link: Link<V> = { value, previous: this.last, next: undefined };
    if (this.last) this.last.next = link;
    else this.first = link;
    return (this.last = link);
  }

  /** The link must be in this list. */
  remove(link: Link<V>): void {
    const { previous, next } = link;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    // A link that someone still holds must not keep its old neighbours alive.
    link.previous = link.next = undefined;
  }

  shift(): V | undefined {
    const link = this.first;
    if (link) this.remove(link);
    return link?.value;
  }

  toArray(): V[] {
    const values: V[] = [];
    for (let link = this.first; link; link = link.next) values.push(link.value);
    return values;
  }
}
