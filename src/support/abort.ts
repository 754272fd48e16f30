const watchers = new WeakMap<object, Set<() => void>>();

function dispatch(this: AbortSignal): void {
  for (const callback of watchers.get(this)!) callback();
}

/**
 * Calls back when `signal` aborts, until the returned function is called. Everyone who watches one
 * signal shares one listener: Node warns at eleven, and removes each in linear time.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = watchers.get(signal) ?? new Set();
  if (!callbacks.size) signal.addEventListener('abort', dispatch);
  watchers.set(signal, callbacks.add(callback));
  return () => {
    callbacks.delete(callback);
    if (!callbacks.size) signal.removeEventListener('abort', dispatch);
  };
}
