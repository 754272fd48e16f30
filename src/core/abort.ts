interface Watch {
  readonly callbacks: Set<() => void>;
  readonly listener: () => void;
}

const watches = new WeakMap<AbortSignal, Watch>();

/**
 * Calls back when `signal` aborts, until the returned function is called. Everyone who watches one
 * signal shares one listener: Node warns at eleven, and removes each in linear time.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  let watch = watches.get(signal);
  if (!watch) {
    const callbacks = new Set<() => void>();
    watch = { callbacks, listener: () => callbacks.forEach((each) => each()) };
    watches.set(signal, watch);
  }
  const { callbacks, listener } = watch;
  if (callbacks.size === 0) signal.addEventListener('abort', listener);
  callbacks.add(callback);
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener('abort', listener);
  };
}
