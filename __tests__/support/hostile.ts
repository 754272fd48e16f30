// What a careless or unlucky program can hand to a batcher.

const made = new WeakSet();

const explode = () => {
  throw new Error('touched');
};
const errorWith = (key, descriptor) => Object.defineProperty(new Error(), key, descriptor);

function revoked() {
  const { proxy, revoke } = Proxy.revocable(new Error('gone'), {});
  revoke();
  return proxy;
}

/** Things to throw. */
export const HOSTILE = Object.entries({
  'a message with no prototype': () => errorWith('message', { value: Object.create(null) }),
  'a symbol as a message': () => errorWith('message', { value: Symbol() }),
  'a message that throws': () => errorWith('message', { get: explode }),
  'a retryable that throws': () => errorWith('retryable', { get: explode }),
  'a retryAfterMs that throws': () => errorWith('retryAfterMs', { get: explode }),
  'a proxy whose every trap throws': () => new Proxy({}, new Proxy({}, { get: () => explode })),
  'a revoked proxy': revoked,
  'an object with no prototype': () => Object.create(null),
}).map(([name, create]) => ({
  name,
  make() {
    const value = create();
    made.add(value);
    return value;
  },
}));

export const isHostile = (value) => made.has(value);

/** Like the controller of the `abort-controller` package, whose signal has no `reason`. */
export function reasonlessController() {
  const signal = Object.assign(new EventTarget(), { aborted: false });
  const abort = () => {
    signal.aborted = true;
    signal.dispatchEvent(new Event('abort'));
  };
  return { signal, abort };
}
