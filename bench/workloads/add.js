import { Batcher } from '../built.js';

const ITEMS = 1_200_000;
const maxSize = 100;
const maxWaitMs = 5000;

/** What a service would write for itself. */
class TimerBatcher {
  items = [];
  constructor(consume) {
    this.consume = consume;
  }
  add(item) {
    if (this.items.push(item) === 1) this.timer = setTimeout(() => this.flush(), maxWaitMs);
    if (this.items.length >= maxSize) this.flush();
  }
  flush() {
    clearTimeout(this.timer);
    if (this.items.length > 0) this.consume(this.items);
    this.items = [];
  }
}

function feed(batcher, items = ITEMS) {
  for (let item = 0; item < items; item++) batcher.add(item);
}

function addAll(options, sink, items) {
  const batcher = new Batcher({ maxSize, maxWaitMs, ...options }).on('batch', sink);
  feed(batcher, items);
  return batcher.close();
}

export const add = {
  title: 'add',
  isCharted: true,
  items: ITEMS,
  targets: [{ beside: ['rxjs', 'bottleneck', 'async.cargo', '@tanstack/pacer'], atMost: 0.2 }],
  contenders: {
    batchline: (sink) => addAll({}, sink),
    'bare loop'(sink) {
      let items = [];
      for (let item = 0; item < ITEMS; item++) {
        if (items.push(item) < maxSize) continue;
        sink(items);
        items = [];
      }
    },
    'ten-line class'(sink) {
      const batcher = new TimerBatcher(sink);
      feed(batcher);
      batcher.flush();
    },
    async rxjs(sink) {
      const { Subject, bufferTime } = await import('rxjs');
      const subject = new Subject();
      subject.pipe(bufferTime(maxWaitMs, null, maxSize)).subscribe(sink);
      for (let item = 0; item < ITEMS; item++) subject.next(item);
      subject.complete();
    },
    async bottleneck(sink) {
      const { default: Bottleneck } = await import('bottleneck');
      const batcher = new Bottleneck.Batcher({ maxSize, maxTime: maxWaitMs });
      batcher.on('batch', sink);
      for (let item = 1; item < ITEMS; item++) batcher.add(item);
      await batcher.add(0);
    },
    async 'async.cargo'(sink) {
      const { cargo } = await import('async');
      const queue = cargo((items, done) => (sink(items), done()), maxSize);
      for (let item = 0; item < ITEMS; item++) queue.push(item, ignore);
      await queue.drain();
    },
    async '@tanstack/pacer'(sink) {
      const pacer = await import('@tanstack/pacer/batcher');
      const batcher = new pacer.Batcher(sink, { maxSize, wait: maxWaitMs });
      for (let item = 0; item < ITEMS; item++) batcher.addItem(item);
      batcher.flush();
    },
  },
};

function ignore() {}

const maxBytes = 1e6;
const sizeOf = () => 100;
const partitionBy = (item) => item % 100;

/** The same class, with a byte limit. */
class ByteBatcher extends TimerBatcher {
  bytes = 0;
  add(item) {
    const bytes = sizeOf(item);
    if (this.bytes + bytes > maxBytes) this.flush();
    this.bytes += bytes;
    super.add(item);
  }
  flush() {
    this.bytes = 0;
    super.flush();
  }
}

export const bytes = {
  title: 'add with maxBytes',
  items: ITEMS,
  targets: [{ beside: ['ten-line class'], atMost: 2.3 }],
  contenders: {
    batchline: (sink) => addAll({ maxBytes, sizeOf }, sink),
    'ten-line class'(sink) {
      const batcher = new ByteBatcher(sink);
      feed(batcher);
      batcher.flush();
    },
  },
};

export const partitioned = {
  title: 'add with 100 partitions',
  items: ITEMS,
  targets: [{ beside: ['a Map of classes'], atMost: 2 }],
  contenders: {
    batchline: (sink) => addAll({ partitionBy }, sink),
    'a Map of classes'(sink) {
      const batchers = new Map();
      for (let item = 0; item < ITEMS; item++) {
        const key = partitionBy(item);
        let batcher = batchers.get(key);
        if (!batcher) batchers.set(key, (batcher = new ByteBatcher(sink)));
        batcher.add(item);
      }
      for (const batcher of batchers.values()) batcher.flush();
    },
  },
};

export const features = {
  title: 'add, with one thing changed',
  numberOf: (item) => item.id ?? item,
  items: ITEMS,
  contenders: {
    plain: (sink) => addAll({}, sink),
    objects(sink) {
      const batcher = new Batcher({ maxSize, maxWaitMs });
      batcher.on('batch', sink);
      for (let id = 0; id < ITEMS; id++) batcher.add({ id });
      return batcher.close();
    },
    async 'async consumer'(sink) {
      const batcher = new Batcher({ maxSize, maxWaitMs }).on('batch', async (items) => sink(items));
      for (let start = 0; start < ITEMS; start += 10_000) {
        for (let item = start; item < start + 10_000; item++) batcher.add(item);
        await new Promise(setImmediate);
      }
      await batcher.close();
    },
    'retry and timeout set': (sink) => addAll({ retry: {}, attemptTimeoutMs: 1000 }, sink),
    idleMs: (sink) => addAll({ idleMs: 1000 }, sink),
    orderingKey: (sink) => addAll({ orderingKey: (item) => item }, sink),
    'drop-oldest': (sink) => addAll({ overflow: 'drop-oldest' }, sink),
  },
};

const BATCHES = 100_000;

function sendEach(options) {
  return async (sink) => {
    const batcher = new Batcher({ maxSize: 1, concurrency: 8, ...options });
    batcher.on('batch', async (items) => sink(items));
    for (let item = 0; item < BATCHES;) {
      batcher.add(item);
      if (++item % 100 === 0) await batcher.flush();
    }
    await batcher.close();
  };
}

export const adaptive = {
  title: 'one-item batches to an async consumer',
  items: BATCHES,
  targets: [{ beside: ['fixed'], atMost: 2 }],
  contenders: { adaptive: sendEach({ adaptive: true }), fixed: sendEach({}) },
};

export const sizes = {
  title: 'add, by maxSize',
  items: ITEMS,
  contenders: Object.fromEntries(
    [100, 1, 10, 1000, 10_000, 100_000].map((size) => [
      `maxSize ${size}`,
      (sink) => addAll({ maxSize: size }, sink),
    ]),
  ),
};

const SCALE_ITEMS = 200_000;

/** Holds `count` batches at once, as many times over as makes the same number of items. */
function holding(count, options) {
  return async (sink) => {
    const batcher = new Batcher({ maxWaitMs, ...options }).on('batch', async (items) =>
      sink(items),
    );
    for (let item = 0; item < SCALE_ITEMS;) {
      batcher.add(item);
      if (++item % count === 0) await batcher.flush();
    }
    await batcher.close();
  };
}

function scale(title, options, atMost) {
  const contenders = { '200,000': holding(200_000, options), '20,000': holding(20_000, options) };
  return {
    title,
    items: SCALE_ITEMS,
    contenders,
    targets: atMost && [{ beside: ['20,000'], atMost }],
  };
}

export const partitions = scale('open partitions, one item each', { partitionBy: (item) => item });
export const backlog = scale('queued batches, one item each', { maxSize: 1 });
export const keys = scale('distinct ordering keys', { maxSize, orderingKey: (item) => item }, 2);
