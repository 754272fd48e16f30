// Runs random programs on Loader and on the dataloader package, and compares all that they show.

import { runInNewContext } from 'node:vm';
import { Loader } from 'batchline';
import DataLoader from 'dataloader';
import fc from 'fast-check';
import { useFakeClock } from '../support/helpers.js';

useFakeClock();

const maybe = (...values) => fc.constantFrom(undefined, ...values);
const key = fc.integer({ min: 0, max: 7 });

const options = fc.record({
  batch: maybe(true, true, false),
  maxBatchSize: maybe(1, 2, 2.5, 3, Infinity),
  cache: maybe(true, true, false),
  cacheKeyFn: maybe('modulo'),
  cacheMap: maybe('logging', null),
  batchScheduleFn: maybe('timer', 'microtask'),
  name: maybe('', 'users'),
});

const ForeignPromise = runInNewContext('Promise');
class SubPromise extends Promise {}

/** Each makes a promise of another kind out of a native one. */
const disguises = {
  native: (promise) => promise,
  foreign: (promise) => new ForeignPromise((...settle) => promise.then(...settle)),
  subclass: (promise) => new SubPromise((...settle) => promise.then(...settle)),
  thenable: (promise) => ({ then: (...handlers) => promise.then(...handlers) }),
};
const disguise = fc.constantFrom('native', 'native', 'foreign', 'subclass', 'thenable');

/** How each call of the batch function goes, round and round. */
const replies = fc.array(
  fc.record({
    kind: fc.constantFrom(
      'values',
      'values',
      'values',
      'some errors',
      'promises',
      'reject',
      'short',
      'no array',
    ),
    wait: maybe('microtask', 'timer'),
    outer: disguise,
    inner: disguise,
  }),
  { minLength: 1, maxLength: 5 },
);

const step = (weight, op, fields = {}) => ({
  weight,
  arbitrary: fc.record({ op: fc.constant(op), ...fields }),
});
/** Threads run side by side, so that what one loads next depends on when its last load settled. */
const threads = fc.array(
  fc.array(
    fc.oneof(
      step(8, 'load', { key, awaited: fc.boolean() }),
      step(2, 'loadMany', { key: fc.array(key, { maxLength: 4 }), awaited: fc.boolean() }),
      step(2, 'prime', { key, as: fc.constantFrom('value', 'promise', 'error'), inner: disguise }),
      step(2, 'clear', { key }),
      step(1, 'clearAll'),
      step(2, 'pause', { wait: fc.constantFrom('microtask', 'timer') }),
    ),
    { maxLength: 8 },
  ),
  { minLength: 1, maxLength: 6 },
);

const pause = (wait) => (wait === 'timer' ? new Promise((done) => setTimeout(done, 2)) : undefined);
/** Each package words its own errors, so only their type is compared. */
const show = (value) => (value instanceof TypeError ? 'TypeError' : String(value));

async function run(Class, chosen, script, program) {
  const log = [];
  const map = new Map();
  const logging =
    (method) =>
    (...args) => (log.push(`${method} ${args[0]}`), map[method](...args));
  const named = {
    modulo: (n) => n % 5,
    logging: Object.fromEntries(
      ['get', 'set', 'delete', 'clear'].map((method) => [method, logging(method)]),
    ),
    timer: (dispatch) => setTimeout(dispatch, 3),
    microtask: (dispatch) => Promise.resolve().then(dispatch),
  };
  let calls = 0;
  const batchFn = (keys) => disguises[script[calls % script.length].outer](fetch(keys, calls++));
  const fetch = async (keys, call) => {
    const { kind, wait, inner } = script[call % script.length];
    log.push(`batch [${keys}]`);
    if (wait) await pause(wait);
    if (kind === 'reject') throw new Error(`batch ${call}`);
    if (kind === 'no array') return 'text';
    const values = keys.map((n) =>
      kind !== 'values' && n % 2 ? new Error(`key ${n}`) : `${n} of ${call}`,
    );
    if (kind === 'promises') return values.map((value) => disguises[inner](Promise.resolve(value)));
    return kind === 'short' ? values.slice(1) : values;
  };
  const loader = new Class(
    batchFn,
    Object.fromEntries(
      Object.entries(chosen).map(([name, value]) => [name, named[value] ?? value]),
    ),
  );

  const finished = program.map(async (steps, thread) => {
    for (const { op, key, awaited, as, wait, inner } of steps) {
      if (op === 'pause') {
        await pause(wait);
      } else if (op === 'prime') {
        loader.prime(
          key,
          {
            value: 'primed',
            promise: disguises[inner](Promise.resolve('later')),
            error: new Error('primed'),
          }[as],
        );
      } else if (op.startsWith('clear')) {
        loader[op](key);
      } else {
        const note = (outcome) => (value) =>
          log.push(`${thread} ${op} ${key} ${outcome} ${[value].flat().map(show)}`);
        const noted = loader[op](key).then(note('gave'), note('threw'));
        if (awaited) await noted;
      }
    }
  });
  await jest.runAllTimersAsync();
  await Promise.all(finished);
  return { log, name: loader.name };
}

test('the same batch calls, cache calls and results, in the same order', async () => {
  // The real nextTick is what both packages schedule by.
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  const property = fc.asyncProperty(options, replies, threads, async (...args) => {
    expect(await run(Loader, ...args)).toEqual(await run(DataLoader, ...args));
  });
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.MODEL_RUNS ?? 1500) });
}, 600_000);
