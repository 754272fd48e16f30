import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Batcher } from 'batchline';
import { openJournal } from 'batchline/journal';

/** Items are strings, stored as they are. */
export const textCodec = { encode: (text) => Buffer.from(text), decode: (bytes) => `${bytes}` };

/** Gives each test an empty directory, and closes the journals that it opens. */
export function useJournal() {
  const opened = [];
  const disk = {
    async open(options, directory = disk.directory) {
      opened.push(await openJournal(directory, options));
      return opened.at(-1);
    },
    /** The paths of the files with this ending, oldest first. */
    files: (ending) =>
      readdirSync(disk.directory)
        .filter((name) => name.endsWith(ending))
        .sort()
        .map((name) => join(disk.directory, name)),
    /** A run that accepts these items, and delivers nothing. */
    async leave(items, options) {
      const batcher = new Batcher({ journal: await disk.open(options) });
      items.forEach((item) => batcher.add(item));
      await batcher.close();
    },
    /** A run that delivers what it finds, and gives that. */
    async drain(options) {
      const items = [];
      const process = (batch) => void items.push(...batch);
      await new Batcher({ journal: await disk.open(options), process }).close();
      return items;
    },
  };
  beforeEach(() => void (disk.directory = mkdtempSync(join(tmpdir(), 'batchline-'))));
  afterEach(async () => {
    jest.restoreAllMocks();
    await Promise.all(opened.splice(0).map((journal) => journal.close()));
    rmSync(disk.directory, { recursive: true });
  });
  return disk;
}
