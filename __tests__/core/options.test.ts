import { Batcher } from 'batchline';
import { thrownBy } from '../support/helpers.js';

const COUNT = 'a whole number from 1, or Infinity';
const DELAY = 'from 0 to 2147483647 ms, or Infinity';

test.each([
  [{ maxSize: 0 }, RangeError, `maxSize must be ${COUNT}; got 0`],
  [{ maxSize: 1.5 }, RangeError, `maxSize must be ${COUNT}; got 1.5`],
  [{ maxSize: NaN }, RangeError, `maxSize must be ${COUNT}; got NaN`],
  [{ maxSize: '100' }, TypeError, `maxSize must be ${COUNT}; got '100'`],
  [{ maxSize: 1n }, TypeError, `maxSize must be ${COUNT}; got bigint`],
  [{ maxSize: null }, TypeError, `maxSize must be ${COUNT}; got null`],
  [{ maxWaitMs: -1 }, RangeError, `maxWaitMs must be ${DELAY}; got -1`],
  [{ maxWaitMs: 2 ** 31 }, RangeError, `maxWaitMs must be ${DELAY}; got 2147483648`],
  [{ idleMs: NaN }, RangeError, `idleMs must be ${DELAY}; got NaN`],
  [{ attemptTimeoutMs: [] }, TypeError, `attemptTimeoutMs must be ${DELAY}; got object`],
  [{ concurrency: 0 }, RangeError, `concurrency must be ${COUNT}; got 0`],
  [{ concurrencyPerPartition: -1 }, RangeError, 'concurrencyPerPartition must be'],
  [{ maxPending: () => 1 }, TypeError, `maxPending must be ${COUNT}; got function`],
  [{ waitFrom: 'now' }, TypeError, "waitFrom must be one of 'first-item', 'last-batch'; got 'now'"],
  [{ overflow: 'block' }, TypeError, "'throw', 'drop-newest', 'drop-oldest'; got 'block'"],
  [{ maxBytes: 10 }, TypeError, 'maxBytes needs sizeOf; got 10'],
  [{ maxPendingBytes: 10 }, TypeError, 'maxPendingBytes needs sizeOf; got 10'],
  [{ signal: {} }, TypeError, 'signal must be an AbortSignal; got object'],
  [{ signal: null }, TypeError, 'signal must be an AbortSignal; got null'],
  [{ name: 7 }, TypeError, 'name must be a string; got 7'],
  [{ retry: true }, TypeError, 'retry must be an object; got true'],
  [{ retry: { attempts: 0 } }, RangeError, `retry.attempts must be ${COUNT}; got 0`],
  [{ retry: { minDelayMs: Infinity } }, RangeError, 'retry.minDelayMs must be at most'],
  [{ retry: { minDelayMs: 9, maxDelayMs: 8 } }, RangeError, 'at most maxDelayMs (8); got 9'],
  [{ retry: { tries: 3 } }, TypeError, 'retry.tries is not an option; got 3'],
  [{ rateLimit: { items: 5 } }, TypeError, /^rateLimit.perMs must be .*; got undefined$/],
  [{ rateLimit: { perMs: 5 } }, TypeError, /^rateLimit.items must be .*; got undefined$/],
  [{ rateLimit: { items: 5, perMs: 0 } }, RangeError, 'rateLimit.perMs must be above 0'],
  [{ rateLimit: { items: 5, perMs: Infinity } }, RangeError, 'rateLimit.perMs must be above 0'],
  [{ maxWait: 5 }, TypeError, 'maxWait is not an option; got 5'],
  [{ toString: 5 }, TypeError, 'toString is not an option'],
  [null, TypeError, 'options must be an object; got null'],
  ...['process', 'sizeOf', 'partitionBy', 'validate', 'bisect'].map((name) => [
    { [name]: 1 },
    TypeError,
    `${name} must be a function; got 1`,
  ]),
])('%p is refused', (options, type, message) => {
  const error = thrownBy(() => new Batcher(options));
  expect(error).toBeInstanceOf(type);
  expect(error.message).toMatch(message);
});

test.each([
  undefined,
  { maxSize: undefined, retry: undefined, rateLimit: undefined, signal: undefined },
  { maxSize: Infinity, maxBytes: Infinity, maxPending: Infinity, maxPendingBytes: Infinity },
  { maxWaitMs: 2 ** 31 - 1, idleMs: 0.5, attemptTimeoutMs: Infinity, concurrency: Infinity },
  { retry: { attempts: Infinity, minDelayMs: 0, maxDelayMs: 0 } },
  { retry: { maxDelayMs: Infinity }, rateLimit: { items: Infinity, perMs: 2 ** 31 - 1 } },
])('%p makes a working batcher', async (options) => {
  const batcher = new Batcher(options).on('batch', () => {});
  batcher.add(1);
  await batcher.close();
  expect(batcher.stats.delivered).toBe(1);
});

test('changing the options object later has no effect', () => {
  const options = { maxSize: 2, process: jest.fn() };
  const batcher = new Batcher(options);
  options.maxSize = 1;
  batcher.add(1);
  expect(options.process).not.toHaveBeenCalled();
});

test("a call's bad option rejects it, and changes nothing", async () => {
  const batcher = new Batcher({ process() {} });
  await expect(batcher.flush({ timeoutMs: -1 })).rejects.toThrow('timeoutMs must be');
  await expect(batcher.close({ timeout: 5 })).rejects.toThrow('timeout is not an option');
  await expect(batcher.put(1, { signal: 1 })).rejects.toThrow('signal must be');
  await expect(batcher.submit(1, { timeoutMs: '5' })).rejects.toThrow('timeoutMs must be');
  expect([batcher.closed, batcher.stats.accepted]).toEqual([false, 0]);
});

test.each([
  [{ retry: 3 }, 'got 3. Write { attempts: 3 }, or leave it out'],
  [{ retry: false }, 'Write { attempts: … }, or leave it out'],
  [{ rateLimit: 50 }, 'Write { items: 50, perMs: 1000 }'],
  [500, 'Write { maxSize: 500, process }'],
  [{ maxSize: '500' }, "got '500', which is a string"],
  [{ maxWaitMs: '5s' }, "got '5s', which is a string"],
  [{ retry: { attempts: '3' } }, "got '3', which is a string"],
  [{ adaptive: 'true' }, "got 'true', which is a string"],
  [{ overflow: 'block' }, /got 'block'$/],
  ...Object.entries({
    "on('error')": ['onError', 'onFailure', 'errorHandler'],
    "on('retry')": ['onRetry'],
    "on('drop')": ['onDrop'],
    "on('settled')": ['onSettled', 'onSuccess'],
    "on('close')": ['onClose'],
    partitionBy: ['groupBy', 'group_by', 'keyBy', 'partitionKey', 'shardKey'],
    concurrency: ['parallelism', 'maxConcurrent', 'maxInFlight'],
    maxPending: ['maxQueueSize', 'highWaterMark'],
  }).flatMap(([meant, names]) => names.map((name) => [{ [name]: 1 }, `Did you mean ${meant}?`])),
])('the error for %p gives the cure', (options, cure) => {
  expect(() => new Batcher(options)).toThrow(cure);
});

test('a bare timeout is shown its place', async () => {
  await expect(new Batcher().close(5000)).rejects.toThrow('Write { timeoutMs: 5000 }');
});
