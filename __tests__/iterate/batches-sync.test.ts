import { batchesSync } from 'batchline';
import { range, thrownBy, useFakeClock } from '../support/helpers.js';

useFakeClock();

test('batches by size, reading no further than it must', () => {
  const source = range(7).values();
  const generator = batchesSync(source, { maxSize: 3 });
  expect(generator.next().value).toEqual([0, 1, 2]);
  expect(source.next().value).toBe(3);
  expect([...generator]).toEqual([[4, 5, 6]]);
  expect([...batchesSync([], { maxSize: 3 })]).toEqual([]);
});

test('the item that finds the time up is part of the batch that it ends', () => {
  function* slow() {
    for (const item of range(7)) {
      yield item;
      expect(jest.getTimerCount()).toBe(0);
      jest.advanceTimersByTime(50);
    }
  }
  expect([...batchesSync(slow(), { maxWaitMs: 100 })]).toEqual([[0, 1, 2], [3, 4, 5], [6]]);
});

test('batches by bytes, and an item too large throws after those before it', () => {
  const seen = [];
  const error = thrownBy(() => {
    for (const items of batchesSync([1, 2, 5, 3, 3, 6, 1], { maxBytes: 5, sizeOf: (n) => n }))
      seen.push(items);
  });
  expect([seen, error.code]).toEqual([[[1, 2], [5], [3], [3]], 'ITEM_TOO_LARGE']);
});

test('a source that throws gives its items first', () => {
  function* broken() {
    yield 1;
    throw new Error('boom');
  }
  const generator = batchesSync(broken(), { maxSize: 5 });
  expect(generator.next().value).toEqual([1]);
  expect(() => generator.next()).toThrow('boom');
});

test('leaving the loop closes the source', () => {
  const source = (function* () {
    yield* range(9);
  })();
  const [head] = batchesSync(source, { maxSize: 2 });
  expect([head, source.next().done]).toEqual([[0, 1], true]);
});

test.each([
  [[], {}, 'must set a limit'],
  [[], { idleMs: 5 }, 'idleMs is not an option'],
  [(async function* () {})(), { maxSize: 1 }, 'source must be iterable'],
])('%p with %p is refused at the call', (source, options, message) => {
  expect(() => batchesSync(source, options)).toThrow(message);
});
