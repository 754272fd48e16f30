// A run that writes versions of some keys to a table, with `orderingKey`. Some writes are slow, so
// that files are compacted while their items are being delivered.

import { Batcher } from 'batchline';
import { openJournal } from 'batchline/journal';
import { range, sleep } from '../../support/helpers.js';
import { textCodec } from '../../support/journal.js';

const COUNT = 90;
const SYNC_MS = 40;
/** Ten items fill a segment. */
const OPTIONS = { codec: textCodec, maxBytes: 8600, syncMs: SYNC_MS };
const ITEM_BYTES = 40;

const keyOf = (item) => item.split(' ')[0];
const versionOf = (item) => Number(item.split(' ')[1]);

export class Versions {
  #table = new Map();
  #newest = new Map();
  /** By key, when an item was last accepted or delivered. */
  #changedAt = new Map();
  #directory;

  constructor(directory) {
    this.#directory = directory;
  }

  /** The table, and the versions that a crash now must end at. A power cut spares only quiet keys. */
  get state() {
    const isQuiet = ([key]) => this.#changedAt.get(key) + SYNC_MS < performance.now();
    const newest = [...this.#newest];
    return { table: new Map(this.#table), newest, newestOfQuiet: newest.filter(isQuiet) };
  }

  async run(random) {
    const batcher = await this.#start(async ([item]) => {
      await sleep(random() < 0.08 ? 150 * random() : 1);
      this.#table.set(keyOf(item), versionOf(item));
      this.#changedAt.set(keyOf(item), performance.now());
    });
    for (const id of range(COUNT)) {
      // The versions of a key are in neighbouring files, among items with keys of their own.
      const key = random() < 0.4 ? `k${Math.floor(id / 15)}` : `only${id}`;
      batcher.add(`${key} ${id}`.padEnd(ITEM_BYTES));
      this.#newest.set(key, id);
      this.#changedAt.set(key, performance.now());
    }
    await batcher.close();
  }

  /** The next run. Gives the table as it leaves it. */
  async drain({ table }) {
    const drained = new Map(table);
    const batcher = await this.#start(([item]) => void drained.set(keyOf(item), versionOf(item)));
    await batcher.close();
    return drained;
  }

  async #start(process) {
    const journal = await openJournal(this.#directory, OPTIONS);
    return new Batcher({ journal, process, orderingKey: keyOf, maxSize: 1, concurrency: Infinity });
  }
}
