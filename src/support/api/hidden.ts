/**
 * The key under which a public object keeps its implementation. A private field cannot be read
 * through a `Proxy`, such as Vue's `reactive`. The value is a function, because deep proxies wrap
 * the objects that they find, and loggers print them.
 */
export const INNER = Symbol('batchline.inner');

/** For a method, which may have been passed on without its object, a `batcher` or a `loader`. */
export function innerOf<Inner>(
  owner: { readonly [INNER]: () => Inner },
  noun: string,
  method: string,
): Inner {
  if (owner?.[INNER] !== undefined) return owner[INNER]();
  const value = /^(flush|close|status|clearAll)$/.test(method) ? '' : 'value';
  // Not `bind`: a bound method would take its caller's extra arguments, such as a signal's name, for options.
  const cure = `Pass (${value}) => ${noun}.${method}(${value})`;
  throw new TypeError(`${method}() was called without its ${noun}. ${cure}`);
}

export function hide<Inner>(owner: { readonly [INNER]: () => Inner }, inner: Inner): void {
  Object.defineProperty(owner, INNER, { value: () => inner, writable: true });
}
