import { batches } from '../built.js';

const ITEMS = 300_000;
const maxSize = 100;
const maxWaitMs = 5000;

async function* source() {
  for (let item = 0; item < ITEMS; item++) yield item;
}

export const iterate = {
  title: 'batches',
  isCharted: true,
  items: ITEMS,
  targets: [{ beside: ['bare for await'], atMost: 1.1 }],
  contenders: {
    async batchline(sink) {
      for await (const items of batches(source(), { maxSize, maxWaitMs })) sink(items);
    },
    async 'bare for await'(sink) {
      let items = [];
      for await (const item of source()) {
        if (items.push(item) < maxSize) continue;
        sink(items);
        items = [];
      }
    },
    async ix(sink) {
      const { from } = await import('ix/asynciterable');
      const { bufferCountOrTime } = await import('ix/asynciterable/operators');
      for await (const items of from(source()).pipe(bufferCountOrTime(maxSize, maxWaitMs)))
        sink(items);
    },
  },
};
