import { Batcher } from 'batchline';

/** Gives each test in the file a fake clock that starts at 0. */
export function useFakeClock() {
  beforeEach(() => void jest.useFakeTimers());
  afterEach(() => void jest.useRealTimers());
}

/** Lets time pass, and promise chains run out. */
export const tick = (ms = 0) => jest.advanceTimersByTimeAsync(ms);

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export const never = () => new Promise(() => {});

export const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index);

export function deferred() {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}

/** A view of a promise that can be read at any moment. */
export function watch(promise) {
  const view = { state: 'pending' };
  promise.then(
    (value) => Object.assign(view, { state: 'resolved', value, at: performance.now() }),
    (error) => Object.assign(view, { state: 'rejected', error, at: performance.now() }),
  );
  return view;
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Expected it to throw');
}

/** Silences process warnings, and returns the list of their messages. */
export function catchWarnings() {
  const messages = [];
  jest.spyOn(process, 'emitWarning').mockImplementation((message) => void messages.push(message));
  return messages;
}

/** The first argument of each `event` from now on. */
export function collect(emitter, event) {
  const seen = [];
  emitter.on(event, (argument) => void seen.push(argument));
  return seen;
}

/** A batcher whose `process` logs each call and then does what `consume` does. */
export function logged(options = {}, consume = () => {}) {
  const calls = [];
  const batches = [];
  const batcher = new Batcher({
    ...options,
    process(items, context) {
      batches.push([...items]);
      calls.push({ items: [...items], at: performance.now(), ...context, context });
      return consume(items, context);
    },
  });
  const add = (...items) => items.forEach((item) => batcher.add(item));
  return { batcher, calls, batches, add, errors: collect(batcher, 'error') };
}

/** The same, but each call waits until the test ends it with `finish` or `gates[n]`. */
export function gated(options) {
  const gates = [];
  const fixture = logged(options, () => gates[gates.push(deferred()) - 1].promise);
  const finish = (index, answer) => {
    gates[index].resolve(answer);
    return tick();
  };
  return { ...fixture, gates, finish };
}
