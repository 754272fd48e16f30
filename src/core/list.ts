// A queue from which any value can leave in constant time. Arrays and Sets slow down as queues.

/** A value's place in a list. */
export interface Link<V> {
  readonly value: V;
  previous: Link<V>;
  next: Link<V>;
}

/** A ring of links, held by the one link that has no value. */
export type List<V> = Link<V | undefined>;

export function newList<V>(): List<V> {
  const list = { value: undefined, previous: undefined, next: undefined } as unknown as List<V>;
  return (list.previous = list.next = list);
}

export function push<V>(list: List<V>, value: V): List<V> {
  return (list.previous = list.previous.next = { value, previous: list.previous, next: list });
}

export function first<V>(list: List<V>): V | undefined {
  return list.next.value;
}

/** Takes a link out of its list. Doing it twice is harmless. */
export function unlink<V>(link: Link<V> | undefined): undefined {
  if (!link) return;
  link.previous.next = link.next;
  link.next.previous = link.previous;
  link.previous = link.next = link;
}

export function toArray<V>(list: List<V>): V[] {
  const values: V[] = [];
  for (let link = list.next; link.value; link = link.next) values.push(link.value);
  return values;
}
