import { Batcher } from '../built.js';

const ITEMS = 200_000;
const WAVE = 1000;
const maxSize = 100;
const echo = async (items) => items;

async function inWaves(sink, submit) {
  for (let start = 0; start < ITEMS; start += WAVE) {
    const results = [];
    for (let item = start; item < start + WAVE; item++) results.push(submit(item));
    sink(await Promise.all(results));
  }
}

export const submit = {
  title: 'submit',
  isCharted: true,
  items: ITEMS,
  targets: [{ beside: ['dataloader', 'promise-batcher', 'batshit'], atMost: 1 }],
  contenders: {
    batchline(sink) {
      const batcher = new Batcher({ maxSize, process: echo });
      return inWaves(sink, (item) => batcher.submit(item));
    },
    async dataloader(sink) {
      const { default: DataLoader } = await import('dataloader');
      const loader = new DataLoader(echo, { cache: false, maxBatchSize: maxSize });
      return inWaves(sink, (item) => loader.load(item));
    },
    async 'promise-batcher'(sink) {
      const peer = await import('promise-batcher');
      const batcher = new peer.Batcher({ batchingFunction: echo, maxBatchSize: maxSize });
      return inWaves(sink, (item) => batcher.getResult(item));
    },
    async batshit(sink) {
      const { create, maxBatchSizeScheduler } = await import('@yornaath/batshit');
      const batcher = create({
        fetcher: echo,
        // Its usual resolvers search the batch. This one is as quick as any could be.
        resolver: (items, item) => items[item % maxSize],
        scheduler: maxBatchSizeScheduler({ maxBatchSize: maxSize }),
      });
      return inWaves(sink, (item) => batcher.fetch(item));
    },
  },
};
