import { closeSync, mkdtempSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Batcher, openJournal } from '../built.js';

const ITEMS = 50_000;
const SYNCED_ITEMS = 10_000;
const CALLERS = 100;

const text = 'x'.repeat(160);
/** About 200 bytes of JSON. */
const itemOf = (id) => ({ id, userId: 'user-1234', text });
const codec = {
  encode: (item) => Buffer.from(JSON.stringify(item)),
  decode: (bytes) => JSON.parse(Buffer.from(bytes).toString()),
};

async function inFolder(work) {
  const folder = mkdtempSync(join(tmpdir(), 'batchline-bench-'));
  await work(folder);
  rmSync(folder, { recursive: true });
}

/** From opening the journal to closing it, by when every item has been deleted. */
const through = (options, feed) => (sink) =>
  inFolder(async (folder) => {
    const batcher = new Batcher({ maxSize: 500, journal: await openJournal(folder, options) });
    await feed(batcher.on('batch', sink));
    await batcher.close();
  });

function addAll(batcher) {
  for (let id = 0; id < ITEMS; id++) batcher.add(itemOf(id));
}

export const journal = {
  title: 'journal, in processor time',
  items: ITEMS,
  numberOf: ({ id }) => id,
  countsProcessor: true,
  targets: [{ beside: ['writeSync'], atMost: 2 }],
  contenders: {
    'JSON codec': through({ codec }, addAll),
    'default codec': through({}, addAll),
    writeSync: (sink) =>
      inFolder((folder) => {
        const fd = openSync(join(folder, 'lines'), 'a');
        const items = Array.from({ length: ITEMS }, (_, id) => itemOf(id));
        for (const item of items) writeSync(fd, `${JSON.stringify(item)}\n`);
        closeSync(fd);
        sink(items);
      }),
  },
};

function putFromCallers(batcher) {
  const call = async (_, first) => {
    for (let id = first; id < SYNCED_ITEMS; id += CALLERS) await batcher.put(itemOf(id));
  };
  return Promise.all(Array.from({ length: CALLERS }, call));
}

export const synced = {
  title: 'journal, with 100 callers of put()',
  items: SYNCED_ITEMS,
  numberOf: ({ id }) => id,
  contenders: {
    'syncMs 500': through({ codec }, putFromCallers),
    'syncMs 0': through({ codec, syncMs: 0 }, putFromCallers),
  },
};
