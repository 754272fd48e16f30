import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { Batcher, Loader } from 'batchline';
import { kinesisBatcher } from 'batchline/kinesis';
import {
  catchWarnings,
  gated,
  logged,
  never,
  range,
  sleep,
  thrownBy,
  tick,
  useFakeClock,
  watch,
} from '../support/helpers.js';

useFakeClock();

describe('status()', () => {
  test('has the counts, the refusals and the last error, and no item or key', async () => {
    const error = Object.assign(new RangeError('down'), { request: 'secret' });
    const options = {
      name: 'orders',
      maxSize: 1,
      maxPending: 2,
      concurrency: 3,
      partitionBy: () => 'secret',
    };
    const { batcher, add } = logged({ ...options, retry: { minDelayMs: 1e9 } }, () => error);
    add('secret', 'secret');
    thrownBy(() => add('secret'));
    watch(batcher.submit('secret'));
    watch(batcher.put('secret'));
    await tick(40);
    const status = batcher.status();
    expect(status).toStrictEqual({
      ...batcher.stats,
      name: 'orders',
      closed: false,
      oldestPendingMs: 40,
      refused: 2,
      concurrency: 3,
      waitingFor: 'retry',
      lastError: { name: 'RangeError', message: 'down', agoMs: 40 },
    });
    expect(JSON.stringify(batcher)).toBe(JSON.stringify(status));
    expect(inspect(batcher)).toBe(inspect(status));
    expect(new Proxy(batcher, {}).status()).toEqual(status);
  });

  test('shows nothing of a thrown value that is no Error', () => {
    const { batcher, add } = logged({ maxSize: 1 }, ([item]) => {
      throw item;
    });
    add('secret');
    expect(batcher.status().lastError).toEqual({
      name: 'string',
      message: 'a thrown string',
      agoMs: 0,
    });
  });

  const failing = () => Object.assign(new Error(), { status: 503 });
  test.each([
    [undefined, {}, () => {}],
    ['items', { maxSize: 9 }, () => {}],
    ['attempt', {}, never],
    ['attempt', { adaptive: true, concurrency: 9 }, never],
    ['retry', { retry: { minDelayMs: 1e9 } }, failing],
    ['pacing', { adaptive: true, concurrency: 9 }, failing],
    ['rate-limit', { rateLimit: { items: 1, perMs: 1000 } }, () => {}],
    ['pause', {}, () => {}, (batcher) => batcher.pause()],
    ['pause', { partitionBy: (n) => n }, () => {}, (batcher) => batcher.pause(1)],
    ['pause', { orderingKey: (n) => n }, () => {}, (batcher) => batcher.pause(1)],
    ['consumer', { process: undefined }],
    ['consumer', {}, () => {}, (batcher) => batcher[Symbol.asyncIterator]()],
    ['error-listener', {}, failing, (batcher) => batcher.on('error', never)],
  ])(
    'is waiting for %p with %j',
    async (cause, options, process = undefined, prepare = undefined) => {
      const batcher = new Batcher({ maxSize: 1, process, ...options });
      prepare?.(batcher);
      range(3).forEach((n) => batcher.add(n));
      await tick(10);
      expect(batcher.status().waitingFor).toBe(cause);
    },
  );

  test('gives the limit that adaptive has found', async () => {
    const { batcher, add } = logged({ adaptive: true, concurrency: 20, maxSize: 1 }, () =>
      sleep(10),
    );
    const first = batcher.status().concurrency;
    add(...range(1000));
    await tick(300);
    const found = batcher.status().concurrency;
    batcher.configure({ concurrency: 5 });
    expect([first, found, batcher.status().concurrency]).toEqual([2, 20, 5]);
  });

  test.each(['partitionBy', 'orderingKey'])(
    'does not visit each partition or key, with %s',
    async (option) => {
      catchWarnings();
      const { batcher, add, finish } = gated({
        [option]: (n) => n % 5000,
        maxSize: 1,
        concurrency: 2500,
      });
      add(...range(10_000));
      range(5000, 5000).forEach((key) => batcher.pause(key));
      batcher.status();
      await finish(0);
      const min = jest.spyOn(Math, 'min');
      const { pending } = batcher.status();
      const comparisons = min.mock.calls.length;
      min.mockRestore();
      expect([pending, comparisons < 10]).toEqual([9999, true]);
    },
  );
});

describe('a slip', () => {
  test.each([
    ['maxsize', 'maxSize'],
    ['max_size', 'maxSize'],
    ['maxBatchSize', 'maxSize'],
    ['size', 'maxSize'],
    ['maxWait', 'maxWaitMs'],
    ['timeout', 'maxWaitMs or attemptTimeoutMs'],
    ['callback', 'process'],
    ['concurency', 'concurrency'],
    ['partitoinBy', 'partitionBy'],
    ['retries', 'retry'],
    ['orderKey', 'orderingKey'],
  ])('%s is taken for %s', (name, meant) => {
    expect(() => new Batcher({ [name]: 1 })).toThrow(
      `${name} is not an option; got 1. Did you mean ${meant}?`,
    );
  });

  test('is looked for among the options of its own call, and none is made up', async () => {
    await expect(new Batcher().flush({ timeout: 1 })).rejects.toThrow('Did you mean timeoutMs?');
    expect(() => new Batcher({ retry: { minDelay: 1 } })).toThrow('Did you mean minDelayMs?');
    expect(() => kinesisBatcher({ client: { send: never }, stream: 's', agregate: true })).toThrow(
      'Did you mean aggregate?',
    );
    expect(() => new Batcher({ priority: 1 })).toThrow(/^priority is not an option; got 1$/);
  });

  const methods = [
    ...[
      'add',
      'put',
      'submit',
      'flush',
      'close',
      'pause',
      'resume',
      'isPaused',
      'status',
      'configure',
    ].map((method) => ['batcher', method]),
    ...['load', 'loadMany', 'prime', 'clear', 'clearAll', 'flush'].map((method) => [
      'loader',
      method,
    ]),
  ];
  test.each(methods)('%s.%s, passed on alone, shows the cure', (noun, method) => {
    const alone = (noun === 'batcher' ? new Batcher() : new Loader(never))[method];
    const message = new RegExp(
      `^${method}\\(\\) was called without its ${noun}.*=> ${noun}.${method}\\(\\w*\\)$`,
    );
    expect(() => new EventEmitter().on('data', alone).emit('data', 'x')).toThrow(message);
    for (const self of [undefined, null, 1]) expect(() => alone.call(self, 'x')).toThrow(message);
  });
});

test.each([
  ['succeeds', () => {}],
  ['fails', () => new Error('boom')],
])('a put() that waits behind a batch that %s does not wait for a journal', async (_, consume) => {
  const { batcher, add } = logged({ maxPending: 1 }, async () => consume());
  const causes = [];
  batcher.on('settled', () => causes.push(batcher.status().waitingFor));
  add(1);
  await batcher.put(2);
  await batcher.close();
  expect(causes).toEqual(['attempt', undefined]);
});
