// The faults that the enumeration cannot show: lasting ones, other people's doing, and real limits.

import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { Batcher } from 'batchline';
import { runNode, runScript } from '../support/child.js';
import { catchWarnings, logged, range, sleep, thrownBy, tick, watch } from '../support/helpers.js';
import {
  catchFaultWarnings,
  systemError,
  textCodec,
  until,
  useJournal,
} from '../support/journal.js';

const disk = useJournal();
const text = { codec: textCodec };
let warnings;
beforeEach(() => void (warnings = catchFaultWarnings()));
afterEach(() => void jest.useRealTimers());

/** Makes a call fail with `code` whenever `fails` holds for its first argument. */
function failWhen(owner, name, code, fails) {
  const original = owner[name];
  return jest.spyOn(owner, name).mockImplementation((first, ...rest) => {
    if (!fails(first)) return original(first, ...rest);
    if (owner === fs.promises) return Promise.reject(systemError(code));
    throw systemError(code);
  });
}

/** Leaves each item in a segment of its own, and gives the logs' paths. */
async function leaveApart(items) {
  for (const item of items) await disk.leave([item], text);
  return disk.files('.log');
}

describe('reading back', () => {
  test('when descriptors really run out, no item fails and none is overtaken', async () => {
    await disk.leave(range(5000), { maxBytes: 400_000 });
    const script = `
      import { closeSync, openSync } from 'node:fs';
      import { Batcher } from 'batchline';
      import { openJournal } from 'batchline/journal';
      let next = 0;
      const batcher = new Batcher({ journal: await openJournal('${disk.directory}'), maxPending: 50 });
      batcher.on('batch', async (items) => {
        for (const item of items) if (item === next) next++;
        if (next !== 500) return;
        const held = [];
        try {
          for (;;) held.push(openSync('/dev/null'));
        } catch {
          setTimeout(() => held.forEach((fd) => closeSync(fd)), 200);
        }
      });
      await batcher.close();
      console.log(next, batcher.stats.failed);`;
    const command = 'ulimit -n 256 && exec "$0" --import tsx --input-type=module --eval "$1"';
    const { stdout, stderr } = await promisify(execFile)('sh', [
      '-c',
      command,
      process.execPath,
      script,
    ]);
    expect([stdout, disk.files('')]).toEqual(['5000 0\n', []]);
    expect(stderr).toMatch(/\.log cannot be read.*EMFILE/);
  });

  test.each(['EMFILE', 'ENOMEM', 'EIO'])(
    'with %s on every file for ten minutes, order holds',
    async (code) => {
      await leaveApart(['a', 'b', 'c']);
      const journal = await disk.open({ ...text, syncMs: Infinity });
      jest.useFakeTimers();
      const read = failWhen(fs, 'readSync', code, () => true);
      const { batches, errors, add } = logged({ journal });
      add('d');
      await tick(600_000);
      read.mockRestore();
      await tick(3000);
      expect([batches.flat(), errors]).toEqual([['a', 'b', 'c', 'd'], []]);
    },
  );

  test.each(['EMFILE', 'ENOMEM', 'EIO'])(
    'with %s on every file, close() gives up after 5 s, and the items stay',
    async (code) => {
      await leaveApart(['a', 'b', 'c']);
      const journal = await disk.open({ ...text, syncMs: Infinity });
      jest.useFakeTimers();
      const read = failWhen(fs, 'readSync', code, () => true);
      const { batcher } = logged({ journal });
      const closed = batcher.close();
      await tick(4900);
      expect(batcher.stats.failed).toBe(0);
      await tick(1200);
      expect(batcher.stats.failed).toBe(3);
      await closed;
      read.mockRestore();
      expect(await disk.drain(text)).toEqual(['a', 'b', 'c']);
    },
  );

  describe('one file that goes on failing', () => {
    async function start() {
      const [, path] = await leaveApart(['a', 'b', 'c']);
      const journal = await disk.open({ ...text, syncMs: Infinity });
      jest.useFakeTimers();
      const open = failWhen(fs, 'openSync', 'EIO', (opened) => opened === path);
      const fixture = logged({ journal, maxWaitMs: 0 });
      await tick(4000);
      expect(fixture.batches.flat()).toEqual(['a']);
      await tick(3000);
      fixture.add('d');
      await tick(1);
      expect(fixture.batches.flat()).toEqual(['a', 'c', 'd']);
      expect(warnings).toEqual([expect.stringContaining(`${path} cannot be read`)]);
      return { ...fixture, open };
    }

    test('is overtaken, and follows when it can be read', async () => {
      const { batcher, batches, errors, open } = await start();
      open.mockRestore();
      await tick(1001);
      expect([batches.flat(), errors, batcher.pending]).toEqual([['a', 'c', 'd', 'b'], [], 0]);
    });

    test.each([
      [undefined, 1],
      [100, 0],
    ])('stays for the next run after a close() with a timeout of %p', async (timeoutMs, failed) => {
      const { batcher, open } = await start();
      const closed = batcher.close({ timeoutMs });
      await tick(1001);
      await closed;
      open.mockRestore();
      expect([batcher.stats.failed, await disk.drain(text)]).toEqual([failed, ['b']]);
    });
  });
});

describe('opening', () => {
  test('a segment that cannot be read is named and kept, and the others drain', async () => {
    const paths = await leaveApart(['a', 'b', 'c', 'd', 'e']);
    const read = failWhen(fs.promises, 'readFile', 'EIO', (path) => path === paths[4]);
    const { batcher, add, batches } = logged({ journal: await disk.open(text) });
    add('new');
    expect(disk.files('.log').at(-1)).toContain('000000000006-');
    await batcher.close();
    expect(batches.flat()).toEqual(['a', 'b', 'c', 'd', 'new']);
    expect(warnings).toEqual([expect.stringContaining(`${paths[4]} cannot be read`)]);
    read.mockRestore();
    expect(await disk.drain(text)).toEqual(['e']);
  });

  test('the same run takes it on once it can be read', async () => {
    const paths = await leaveApart(['a', 'b']);
    const read = failWhen(fs.promises, 'readFile', 'EACCES', (path) => path === paths[0]);
    const { batcher, batches } = logged({ journal: await disk.open(text), maxWaitMs: 0 });
    read.mockRestore();
    await until(() => batcher.stats.delivered === 2);
    await batcher.close();
    expect([batches.flat(), disk.files('')]).toEqual([['b', 'a'], []]);
  });

  test('a done file that cannot be read costs only duplicates', async () => {
    const batcher = new Batcher({ journal: await disk.open(text), maxSize: 1 });
    batcher.on('batch', () => batcher.pause());
    ['a', 'b'].forEach((item) => batcher.add(item));
    await batcher.close();
    const [done] = disk.files('.done');
    failWhen(fs.promises, 'readFile', 'EACCES', (path) => path === done);
    expect([await disk.drain(text), warnings]).toEqual([
      ['a', 'b'],
      [expect.stringContaining(done)],
    ]);
  });

  test('a lasting lack of descriptors fails it, names the file, and frees the lock', async () => {
    const [path] = await leaveApart(['a']);
    const read = failWhen(fs.promises, 'readFile', 'EMFILE', (file) => file === path);
    await expect(disk.open(text)).rejects.toMatchObject({ code: 'EMFILE', path });
    read.mockRestore();
    expect(await disk.drain(text)).toEqual(['a']);
  });

  test('what the last run left is synced, with its directory, before it resolves', async () => {
    const paths = await leaveApart(['a', 'b']);
    const synced = [];
    for (const name of ['fsync', 'fdatasync']) {
      jest.spyOn(fs, name).mockImplementation((fd, done) => {
        const { ino } = fs.fstatSync(fd);
        setTimeout(() => (synced.push(ino), done()), 5);
      });
    }
    await disk.open(text);
    const inodes = [...paths, disk.directory].map((path) => fs.statSync(path).ino);
    expect(synced).toEqual(expect.arrayContaining(inodes));
  });
});

describe('a full disk', () => {
  const reserve = () => disk.files('').filter((path) => path.includes('reserve'));
  const failLock = (fails) =>
    failWhen(fs.promises, 'mkdir', 'ENOSPC', (path) => path.includes('.lock') && fails());

  test('after a restart, the reserve makes room for the lock, and the journal drains', async () => {
    await disk.leave(range(100));
    expect(reserve().length).toBe(2);
    failLock(() => reserve().length > 0);
    failWhen(fs, 'writeSync', 'ENOSPC', (fd) => fd > 2);
    expect([await disk.drain(), disk.files('')]).toEqual([range(100), []]);
  });

  /** Writes fail once the directory would hold more than this. */
  function limitDiskTo(capacity) {
    const { writeSync } = fs;
    jest.spyOn(fs, 'writeSync').mockImplementation((fd, bytes, ...rest) => {
      const used = disk.files('').reduce((sum, path) => sum + fs.statSync(path).size, 0);
      if (fd > 2 && used + bytes.length > capacity) throw systemError('ENOSPC');
      return writeSync(fd, bytes, ...rest);
    });
  }

  describe.each(['in the same run', 'after a restart'])('%s', (when) => {
    test.each([
      ['a tenth of each file', (id) => id % 10 === 0],
      ['a third of each file', (id) => id % 3 === 0],
      ['more than the reserve in the first files', (id) => id % 25 < (id < 208 ? 12 : 1)],
    ])('paused items that are %s do not keep it full', async (_, isPaused) => {
      const itemOf = (id, key) => `${key}${id}`.padEnd(10_000);
      const start = async () => {
        const journal = await disk.open({ ...text, maxBytes: 2 ** 24 });
        const options = { journal, maxWaitMs: 1, partitionBy: (item) => item[0], process() {} };
        const batcher = new Batcher(options);
        batcher.pause('p');
        return batcher;
      };
      limitDiskTo(3.5 * 2 ** 20);
      let batcher = await start();
      batcher.pause('h');
      const paused = [];
      const full = thrownBy(() => {
        for (let id = 0; ; id++) {
          const item = itemOf(id, isPaused(id) ? 'p' : 'h');
          batcher.add(item);
          if (isPaused(id)) paused.push(item);
        }
      });
      expect(full.code).toBe('FULL');
      if (when === 'after a restart') {
        await batcher.close();
        batcher = await start();
      }
      batcher.resume('h');
      const signal = AbortSignal.timeout(3000);
      // They stay, so each needs room of its own.
      for (const item of range(80).map((id) => itemOf(id, 'p+'))) {
        await batcher.put(item, { signal });
        paused.push(item);
      }
      await batcher.close();
      const left = (await disk.drain(text)).filter((item) => item[0] === 'p');
      expect(left.map((item) => item.trim())).toEqual(paused.map((item) => item.trim()));
    });
  });

  test.each([
    ['no new item is offered', 0],
    ['new items compete for the room', 3],
  ])('delivered items are recorded as done, when %s', async (_, offers) => {
    limitDiskTo(2 ** 18);
    const journal = await disk.open({ ...text, maxBytes: 2 ** 20 });
    const batcher = new Batcher({ journal, maxSize: 20, partitionBy: (item) => item[0] });
    const staying = [];
    function tryAdd(item) {
      try {
        batcher.add(item);
      } catch {
        return false;
      }
      if (item[0] === 'p') staying.push(item);
      return true;
    }
    // Too many stay for any file to be deleted or compacted. The last ones leave no byte free.
    for (let id = 0; tryAdd(`${id % 3 ? 'p' : 'h'}${id}`.padEnd(200)); id++);
    while (tryAdd('p'));
    batcher.pause('p');
    batcher.on('batch', async () => range(offers).forEach(() => tryAdd('p'.padEnd(5000))));
    await until(() => batcher.stats.delivered > 300);
    await batcher.close();
    // No record had to wait, so a kill at any moment would have found it too.
    expect(warnings.filter((text) => text.includes('could not record'))).toEqual([]);
    expect(await disk.drain(text)).toEqual(staying);
  });

  test('with no reserve, the error says what to do', async () => {
    failLock(() => true);
    const message = expect.stringMatching(`${disk.directory}.*Free 64 kB`);
    await expect(disk.open()).rejects.toMatchObject({ code: 'ENOSPC', message });
  });

  test('a script that waits in put() stays alive until there is room, and no longer', async () => {
    const { stdout } = await runScript(`
      import fs from 'node:fs';
      import { syncBuiltinESMExports } from 'node:module';
      import { openJournal } from 'batchline/journal';
      const batcher = new Batcher({ journal: await openJournal('${disk.directory}') });
      const { writeSync } = fs;
      let fullUntil = performance.now() + 300;
      fs.writeSync = (fd, ...rest) => {
        if (fd <= 2 || performance.now() > fullUntil) return writeSync(fd, ...rest);
        throw Object.assign(new Error('full'), { code: 'ENOSPC' });
      };
      syncBuiltinESMExports();
      await batcher.put(1);
      fullUntil = Infinity;
      await batcher.put(2, { signal: AbortSignal.timeout(50) }).catch(({ name }) => console.log(name));`);
    expect([stdout, await disk.drain()]).toEqual(['TimeoutError\n', [1]]);
  });
});

test.each([
  ['ENOSPC', 1],
  ['EMFILE', 1],
  ['EIO', 3],
])('%s on three done files gives %i warnings', async (code, count) => {
  for (const id of range(3)) await disk.leave([`done ${id}`, 'paused'], text);
  const journal = await disk.open(text);
  const open = failWhen(fs, 'openSync', code, (path) => `${path}`.endsWith('.done'));
  const { batcher } = logged({ journal, maxWaitMs: 0, partitionBy: (item) => item });
  batcher.pause('paused');
  await until(() => batcher.stats.delivered === 3);
  open.mockRestore();
  await batcher.close();
  expect(warnings).toEqual(Array(count).fill(expect.stringMatching(/\.done could not record/)));
});

describe('a kill does not bring back a delivered item', () => {
  /** What a run would find if this one were killed now. */
  async function foundAfterKill() {
    const copy = join(disk.directory, 'killed');
    fs.mkdirSync(copy);
    for (const path of ['.log', '.done'].flatMap(disk.files))
      fs.copyFileSync(path, join(copy, basename(path)));
    const found = [];
    const process = (items) => void found.push(...items);
    await new Batcher({ journal: await disk.open(text, copy), process }).close();
    return found;
  }

  test('whose record failed once, if a later one has been recorded', async () => {
    await disk.leave(['k1', 'paused'], text);
    await disk.leave(['k2'], text);
    const journal = await disk.open(text);
    jest.useFakeTimers();
    let faults = 1;
    failWhen(fs, 'openSync', 'EMFILE', (path) => path.endsWith('.done') && faults-- > 0);
    const { batcher, batches } = logged({ journal, maxSize: 1, orderingKey: ([key]) => key });
    batcher.pause('p');
    await tick(0);
    jest.useRealTimers();
    expect([batches, await foundAfterKill()]).toEqual([[['k1'], ['k2']], ['paused']]);
  });

  test('from a file that was compacted, and could not be deleted', async () => {
    const items = range(200).map((id) => `${id ? 'h' : 'k'}${id}`.padEnd(500));
    const journal = await disk.open({ ...text, maxBytes: 2 ** 17 });
    const batcher = new Batcher({ journal, maxSize: 1, partitionBy: ([key]) => key });
    items.forEach((item) => batcher.add(item));
    const logs = disk.files('.log');
    const unlink = failWhen(fs, 'unlinkSync', 'EIO', (path) => logs.includes(path));
    batcher.pause('k');
    batcher.on('batch', () => {});
    await until(() => unlink.mock.calls.some(([path]) => path === logs[0]));
    batcher.resume('k');
    await batcher.flush();
    expect(await foundAfterKill()).toEqual([]);
    unlink.mockRestore();
  });
});

describe('files that someone removes', () => {
  const removeLogs = () => disk.files('.log').forEach((path) => fs.rmSync(path));
  const harms = {
    'the logs are deleted': removeLogs,
    'the logs are moved': () =>
      disk.files('.log').forEach((path) => fs.renameSync(path, `${path}.1`)),
    'the logs are truncated': () => disk.files('.log').forEach((path) => fs.truncateSync(path)),
    'everything is deleted': () =>
      disk.files('').forEach((path) => fs.rmSync(path, { recursive: true })),
  };

  test.each(Object.keys(harms))(
    'when %s, it warns within syncMs, and keeps later items',
    async (harm) => {
      const journal = await disk.open(text);
      jest.useFakeTimers();
      const batcher = new Batcher({ journal });
      batcher.add('early');
      await tick(2000);
      const [path] = disk.files('.log');
      harms[harm]();
      await tick(500);
      expect(warnings).toEqual([expect.stringMatching(`${path} was .* 1 undelivered`)]);
      batcher.add('late');
      jest.useRealTimers();
      await until(() => disk.files('batchline.lock').length > 0);
      await expect(disk.open()).rejects.toMatchObject({ code: 'LOCKED' });
      await batcher.close();
      expect(await disk.drain(text)).toEqual(['late']);
    },
  );

  test('an item that comes before the warning is kept too', async () => {
    const batcher = new Batcher({ journal: await disk.open({ ...text, syncMs: 60_000 }) });
    batcher.add('early');
    removeLogs();
    await sleep(2);
    batcher.add('late');
    await batcher.close();
    expect([await disk.drain(text), warnings.length]).toEqual([['late'], 1]);
  });

  test('with the directory gone, items are refused until it is back', async () => {
    const batcher = new Batcher({ journal: await disk.open(text) });
    batcher.add('early');
    fs.rmSync(disk.directory, { recursive: true });
    await sleep(2);
    expect(thrownBy(() => batcher.add('refused'))).toMatchObject({ code: 'ENOENT' });
    fs.mkdirSync(disk.directory);
    batcher.add('late');
    await until(() => fs.existsSync(join(disk.directory, 'batchline.lock')));
    await batcher.close();
    expect(await disk.drain(text)).toEqual(['late']);
  });

  test('the items that were on disk alone are reported, and the rest are delivered', async () => {
    const batcher = new Batcher({ journal: await disk.open(text), maxPending: 1 });
    ['in memory', 'on disk'].forEach((item) => batcher.add(item));
    removeLogs();
    await sleep(2);
    batcher.add('late');
    const seen = [];
    batcher.on('batch', (items) => void seen.push(...items));
    batcher.on('error', ({ cause }) => void seen.push(cause.code));
    await batcher.close();
    expect(seen.sort()).toEqual(['ENOENT', 'in memory', 'late']);
  });
});

describe('closing', () => {
  test.each([
    ['its timeout', (batcher) => batcher.close({ timeoutMs: 100 })],
    [
      'a later timeout',
      (batcher) => (batcher.close(), sleep(20).then(() => batcher.close({ timeoutMs: 80 }))),
    ],
  ])('it ends at %s though a sync does not, says so, and frees the lock', async (_, close) => {
    const batcher = new Batcher({ journal: await disk.open() });
    const held = [];
    const sync = jest.spyOn(fs, 'fdatasync').mockImplementation((_, done) => held.push(done));
    batcher.add(1);
    await close(batcher);
    sync.mockRestore();
    expect([held.length, warnings]).toEqual([1, [expect.stringContaining('before its last sync')]]);
    expect(await disk.drain()).toEqual([1]);
    held[0]();
  });

  test('with no timeout it waits for the sync', async () => {
    const batcher = new Batcher({ journal: await disk.open() });
    const held = [];
    jest.spyOn(fs, 'fdatasync').mockImplementationOnce((_, done) => held.push(done));
    batcher.add(1);
    const closed = batcher.close();
    const view = watch(closed);
    await sleep(300);
    expect(view.state).toBe('pending');
    held[0]();
    await closed;
  });

  test.each([
    ['emptied', (path) => fs.truncateSync(path)],
    ['cut short', (path) => fs.truncateSync(path, fs.statSync(path).size - 1)],
    ['overwritten', (path) => fs.writeFileSync(path, Buffer.alloc(20), { flag: 'r+' })],
  ])('items that were lost when their file was %s do not count as left', async (_, harm) => {
    await disk.leave(['a', 'b', 'c'], text);
    await disk.leave(['paused'], text);
    const journal = await disk.open(text);
    harm(disk.files('.log')[0]);
    const all = catchWarnings();
    const { batcher } = logged({ journal, partitionBy: (item) => item });
    batcher.pause('paused');
    await batcher.close();
    expect(batcher.stats.failed).toBeGreaterThan(0);
    expect(all).toEqual([expect.stringContaining('closed with 1 item left')]);
    expect(await disk.drain(text)).toEqual(['paused']);
  });

  test('it warns of the items that it leaves, and only then', async () => {
    const all = catchWarnings();
    await disk.leave([1, 2, 3]);
    await disk.drain();
    expect(all).toEqual([
      `The journal in ${disk.directory} closed with 3 items left for the next run`,
    ]);
  });
});

describe('memory', () => {
  test('with every default, a backlog of large items drains under a smaller heap', async () => {
    const program = ['__tests__/journal/backlog.ts', disk.directory, '200', '10000', 'no sizeOf'];
    const { stdout } = await runNode(['--max-old-space-size=160', ...program]);
    expect(JSON.parse(stdout)).toMatchObject({ recovered: 20_000, inOrder: 20_000 });
  });

  test('an item above the bound goes alone, and a slow listener frees its room', async () => {
    const codec = { encode: (size) => Buffer.alloc(size), decode: (bytes) => bytes.length };
    const fatal = Object.assign(new Error('fatal'), { retryable: false });
    const journal = await disk.open({ codec, syncMs: Infinity });
    jest.spyOn(fs, 'fdatasync').mockImplementation((_, done) => done());
    const { batcher, add, batches } = logged(
      { journal, maxWaitMs: Infinity },
      ([size]) => size > 9 && fatal,
    );
    batcher.on('error', () => sleep(5));
    add(1, 65 * 2 ** 20, 2);
    await batcher.close();
    expect(batches).toEqual([[1], [65 * 2 ** 20], [2]]);
  });
});
