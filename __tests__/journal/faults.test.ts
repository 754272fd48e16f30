import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import { Batcher } from 'batchline';
import { JournalError } from 'batchline/journal';
import fc from 'fast-check';
import { logged, range, sleep, thrownBy, watch } from '../support/helpers.js';
import { catchFaultWarnings, systemError, textCodec, useJournal } from '../support/journal.js';

const disk = useJournal();
const text = { codec: textCodec };
const [HEADER, FRAME] = [16, 12];
let warnings;
beforeEach(() => void (warnings = catchFaultWarnings()));

const edit = (path, change) => fs.writeFileSync(path, change(fs.readFileSync(path)));
const flip = (at) => (bytes) => ((bytes[at] ^= 0xff), bytes);
const failing = (code) => () => {
  throw systemError(code);
};

/** A run that delivers the items which `isDone` picks, and leaves the others. */
async function leaveSome(items, isDone, options) {
  const batcher = new Batcher({
    journal: await disk.open(options),
    partitionBy: (item) => `${isDone(item)}`,
    maxSize: 2,
    process() {},
  });
  batcher.pause('false');
  items.forEach((item) => batcher.add(item));
  await batcher.close();
}

describe('damage', () => {
  test.each([
    ...range(FRAME + 4, 1).map((cut) => [
      `cut short by ${cut}`,
      (bytes) => bytes.subarray(0, -cut),
      [],
    ]),
    ['followed by zeros', (bytes) => Buffer.concat([bytes, Buffer.alloc(4096)]), ['last']],
  ])(
    'with the last record %s, the rest is recovered and new items survive',
    async (_, change, rest) => {
      await disk.leave(['a', 'b', 'last'], text);
      edit(disk.files('.log')[0], change);
      await disk.leave(['new'], text);
      expect(await disk.drain(text)).toEqual(['a', 'b', ...rest, 'new']);
    },
  );

  test.each(range(FRAME + 3))(
    'a flip of byte %p of a record loses that alone, with one warning',
    async (at) => {
      await disk.leave(['a', 'bad', 'c'], text);
      const [path] = disk.files('.log');
      edit(path, flip(HEADER + FRAME + 1 + at));
      const journal = await disk.open(text);
      const { batcher, batches } = logged({ journal });
      await batcher.close();
      expect([batches, journal.stats.damagedBytes]).toEqual([[['a', 'c']], FRAME + 3]);
      expect(warnings).toEqual([expect.stringMatching(new RegExp(`${FRAME + 3} .*${path}`))]);
    },
  );

  test('an item that holds records, even of its own segment, is not taken for them', async () => {
    const codec = { encode: (bytes) => bytes, decode: (bytes) => bytes.length };
    const batcher = new Batcher({ journal: await disk.open({ codec }) });
    batcher.add(Buffer.alloc(1));
    batcher.add(fs.readFileSync(disk.files('.log')[0]));
    batcher.add(Buffer.alloc(2));
    await batcher.close();
    edit(disk.files('.log')[0], flip(HEADER + FRAME + 1));
    expect(await disk.drain({ codec })).toEqual([1, 2]);
  });

  test.each([
    ['damaged', (path) => edit(path, flip(HEADER + FRAME))],
    ['missing', (path) => fs.rmSync(path)],
  ])('with the record of what is done %s, there are duplicates', async (_, harm) => {
    await leaveSome(['done', 'left'], (item) => item === 'done', text);
    harm(disk.files('.done')[0]);
    expect(await disk.drain(text)).toEqual(['done', 'left']);
  });

  test('a done file that outlived its log is cleared away, and hides nothing', async () => {
    await leaveSome(['done', 'left'], (item) => item === 'done', text);
    fs.rmSync(disk.files('.log')[0]);
    await disk.leave(['new'], text);
    expect([await disk.drain(text), disk.files('')]).toEqual([['new'], []]);
  });

  test('an item that is damaged after the opening is reported, and holds up nothing', async () => {
    await disk.leave(['a', 'b'], text);
    const journal = await disk.open(text);
    edit(disk.files('.log')[0], flip(HEADER));
    const { batcher, batches, errors } = logged({ journal });
    await batcher.close();
    expect([batches, errors[0].message]).toEqual([[['b']], expect.stringContaining('is damaged')]);
  });

  test('whatever is cut, flipped or zeroed, all else comes back and nothing is invented', async () => {
    const harm = fc.record({
      kind: fc.constantFrom('cut', 'flip', 'zero'),
      file: fc.nat(),
      at: fc.nat(),
      length: fc.integer({ min: 1, max: 200 }),
    });
    const sizes = fc.array(fc.nat(90), { minLength: 1, maxLength: 60, size: 'max' });
    const options = { ...text, maxBytes: 16_000 };
    const property = fc.asyncProperty(
      sizes,
      fc.array(harm, { minLength: 1, maxLength: 4 }),
      async (lengths, harms) => {
        const items = lengths.map((length, id) => `<${id}>`.padEnd(length, '\0'));
        const isDone = (item) => item !== items[0] && item.length % 3 === 0;
        await leaveSome(items, isDone, options);
        const originals = new Map(
          [...disk.files('.log'), ...disk.files('.done')].map((path) => [
            path,
            fs.readFileSync(path),
          ]),
        );
        for (const { kind, file, at, length } of harms) {
          edit([...originals.keys()][file % originals.size], (bytes) => {
            const start = at % (bytes.length || 1);
            if (kind === 'zero')
              return bytes.fill(0, start, Math.min(start + length, bytes.length));
            return kind === 'cut' ? bytes.subarray(0, start) : flip(start)(bytes);
          });
        }
        const isIntact = (item) =>
          [...originals].some(([path, before]) => {
            const at = path.endsWith('.log') ? before.indexOf(item) : -1;
            const recordOf = (bytes) => bytes.subarray(at - FRAME, at + item.length);
            return at >= 0 && recordOf(before).equals(recordOf(fs.readFileSync(path)));
          });
        const intact = items.filter(isIntact);
        const doneIsIntact = disk
          .files('.done')
          .every((path) => fs.readFileSync(path).equals(originals.get(path)));

        const back = await disk.drain(options);
        const expected = intact.filter(
          (item) => !isDone(item) || (!doneIsIntact && back.includes(item)),
        );
        expect([back, disk.files('')]).toEqual([expected, []]);
      },
    );
    await fc.assert(property, {
      seed: Number(process.env.MODEL_SEED ?? 1),
      numRuns: Math.ceil((process.env.MODEL_RUNS ?? 1500) / 10),
    });
  }, 3_600_000);
});

describe('the format', () => {
  test('a journal that version 1 wrote opens whole', async () => {
    fs.cpSync(join(__dirname, 'version-1'), disk.directory, { recursive: true });
    const odd = range(10).map((n) => ({ id: 2 * n + 1, text: `é ${2 * n + 1}` }));
    const [rich, ...rest] = (await disk.drain()).reverse();
    expect([rest.reverse(), warnings]).toEqual([odd, []]);
    expect([+rich.date, [...rich.map], [...rich.set], rich.big, [...rich.bytes]]).toEqual([
      1e12,
      [['a', 1]],
      [2],
      2n ** 70n,
      [1, 2, 3],
    ]);
  });

  test('an intact header of another version is refused, and nothing is touched', async () => {
    await disk.leave(['a'], text);
    await disk.leave(['b'], text);
    edit(disk.files('.log')[0], (bytes) => bytes.subarray(0, 3));
    edit(disk.files('.log')[1], (bytes) => {
      bytes.writeUInt32LE(2, 8);
      bytes.writeUInt32LE(crc32(bytes.subarray(0, 12)), 12);
      return bytes;
    });
    const contents = () => disk.files('').map((path) => [path, fs.readFileSync(path)]);
    const before = contents();
    const error = await disk.open().catch((thrown) => thrown);
    expect([error instanceof JournalError, error.code, contents()]).toEqual([
      true,
      'FORMAT',
      before,
    ]);
  });

  test('other files are ignored, and never deleted', async () => {
    fs.mkdirSync(join(disk.directory, 'lost+found'));
    for (const name of ['.DS_Store', '1.log', 'lock'])
      fs.writeFileSync(join(disk.directory, name), 'mine');
    const others = disk.files('');
    await disk.leave([1]);
    expect([await disk.drain(), disk.files(''), warnings]).toEqual([[1], others, []]);
  });
});

describe('a full disk', () => {
  test('a file size limit gives FULL with its cause; what was accepted drains, and frees room', async () => {
    const script = `
      import { Batcher } from 'batchline';
      import { openJournal } from 'batchline/journal';
      const batcher = new Batcher({ journal: await openJournal('${disk.directory}') });
      try {
        for (let n = 0; n < 1e5; n++) batcher.add('x'.repeat(999));
      } catch ({ code, cause }) {
        console.log(code, cause.code);
      }
      const { accepted } = batcher.stats;
      batcher.on('batch', () => {});
      await batcher.put('after');
      await batcher.close();
      console.log(batcher.stats.delivered - accepted);`;
    const command = 'ulimit -f 100 && exec "$0" --import tsx --input-type=module --eval "$1"';
    const env = { ...process.env, TSX_DISABLE_CACHE: '1' };
    const { stdout } = await promisify(execFile)('sh', ['-c', command, process.execPath, script], {
      env,
    });
    expect(stdout).toBe('FULL EFBIG\n1\n');
  });

  test.each([1, FRAME, FRAME + 4])(
    'a write that stops after %p bytes is FULL, and leaves no trace',
    async (count) => {
      const batcher = new Batcher({ journal: await disk.open(text) });
      batcher.add('a');
      const { writeSync } = fs;
      const write = jest
        .spyOn(fs, 'writeSync')
        .mockImplementation((fd, bytes, from, length, at) =>
          writeSync(fd, bytes, from, Math.min(count, length), at),
        );
      expect(thrownBy(() => batcher.add('short')).code).toBe('FULL');
      write.mockRestore();
      batcher.add('b');
      await batcher.close();
      expect([await disk.drain(text), warnings]).toEqual([['a', 'b'], []]);
    },
  );

  test('items drain while nothing can be written, and a put() goes on when room comes', async () => {
    const { batcher, add, batches } = logged({ journal: await disk.open(), maxSize: 1 }, () =>
      sleep(1),
    );
    add(1, 2);
    const write = jest.spyOn(fs, 'writeSync').mockImplementation(failing('ENOSPC'));
    const put = batcher.put(3);
    await batcher.flush();
    write.mockRestore();
    await put;
    await batcher.close();
    expect([batches.flat(), await disk.drain()]).toEqual([[1, 2, 3], []]);
  });

  test('any other fault of a write refuses the item, waiting or not', async () => {
    const { batcher, add } = logged({ journal: await disk.open({ maxBytes: 100 }) }, () =>
      sleep(1),
    );
    add(1);
    const put = batcher.put('x'.repeat(20));
    jest.spyOn(fs, 'writeSync').mockImplementation(failing('EIO'));
    await expect(put).rejects.toMatchObject({ code: 'EIO' });
    expect([thrownBy(() => add(2)).code, batcher.stats.accepted]).toEqual(['EIO', 1]);
  });
});

describe('syncing', () => {
  test('with syncMs 0, put() waits for a sync that concurrent calls share', async () => {
    const syncs = [];
    const sync = jest.spyOn(fs, 'fdatasync').mockImplementation((_, done) => syncs.push(done));
    const batcher = new Batcher({ journal: await disk.open({ syncMs: 0 }), maxWaitMs: Infinity });
    const puts = Promise.all(range(100).map((item) => batcher.put(item)));
    const view = watch(Promise.race([puts, batcher.put('and one')]));
    while (syncs.length === 0) await sleep(1);
    await sleep(20);
    expect([view.state, syncs.length]).toEqual(['pending', 1]);
    sync.mockRestore();
    syncs[0]();
    await puts;
  });

  test('a sync that fails rejects the put() that waits for it; its item may still be delivered', async () => {
    const { batcher, batches } = logged({ journal: await disk.open({ syncMs: 0 }) });
    jest.spyOn(fs, 'fdatasync').mockImplementationOnce((_, done) => done(systemError('EIO')));
    await expect(batcher.put(1)).rejects.toMatchObject({ code: 'EIO' });
    await batcher.put(2);
    await batcher.close();
    expect([batches, warnings]).toEqual([[[1, 2]], []]);
  });

  test('otherwise it comes by itself, and a failure is a warning', async () => {
    jest.spyOn(fs, 'fdatasync').mockImplementationOnce((_, done) => done(systemError('EIO')));
    await new Batcher({ journal: await disk.open({ syncMs: 10 }), maxWaitMs: Infinity }).put(1);
    while (warnings.length === 0) await sleep(5);
    expect(warnings).toEqual([expect.stringMatching(/could not sync: EIO/)]);
  });
});

describe('a large backlog', () => {
  test('a journal that is over maxBytes opens and drains', async () => {
    await disk.leave(range(200));
    const { batcher, add, batches } = logged({ journal: await disk.open({ maxBytes: 500 }) }, () =>
      sleep(1),
    );
    expect(thrownBy(() => add('new')).code).toBe('FULL');
    await batcher.put('new');
    await batcher.close();
    expect(batches.flat()).toEqual([...range(200), 'new']);
  });
});
