// Fails each file call of a workload in turn, and crashes at each one.
// For a long run: FAULT_ITEMS=90 npm run test:slow -- enumeration

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { range, sleep } from '../support/helpers.js';
import { seeded } from '../support/random.js';
import { Machine } from './simulation/machine.js';
import { Versions } from './simulation/versions.js';
import { Workload } from './simulation/workload.js';

const ITEMS = Number(process.env.FAULT_ITEMS ?? 15);
const CUTS_PER_CALL = Math.ceil(ITEMS / 8);
const TIMEOUT_MS = 60_000 + ITEMS ** 2 * 400;
/** Longer than the journal waits between two tries, after a fault of up to 300 ms. */
const CATCH_UP_MS = 1500;

/** The kinds of call that can fail with each code. */
const CAN_FAIL = {
  EMFILE: (kind) => ['open', 'create'].includes(kind),
  ENOSPC: (kind) => ['create', 'write', 'sync', 'mkdir', 'rename'].includes(kind),
  EIO: () => true,
};

let parent, directory, machine, warnings;
const { emitWarning } = process;
beforeEach(() => {
  parent = mkdtempSync(join(tmpdir(), 'batchline-'));
  directory = join(parent, 'j');
  machine = new Machine(directory);
  process.emitWarning = (message) => void warnings.push(message);
});
afterEach(() => {
  process.emitWarning = emitWarning;
  machine.uninstall();
  rmSync(parent, { recursive: true });
});

async function runWorkload(onCall, recover = () => {}) {
  const workload = new Workload(machine, directory, ITEMS);
  warnings = [];
  machine.eraseDisk();
  machine.onCall = (kind, path) => onCall(kind, path, workload);
  await machine.run(workload.run(recover));
  machine.onCall = () => undefined;
  return workload;
}

/** What is wrong with the ids that a run was given, in the order of their first coming. */
function problemsWith(ids, offered, owed) {
  const firsts = [...new Set(ids)];
  return [
    !firsts.every((id) => offered.has(id)) && 'an item was invented',
    !owed.every((id) => firsts.includes(id)) && 'an item was lost',
    firsts.some((id, index) => id < firsts[index - 1]) && 'items came out of order',
  ].filter(Boolean);
}

/** Says how often each problem came up, and at which call first. */
function summarise(findings) {
  return [...new Set(findings.map(({ problem }) => problem))].map((problem) => {
    const calls = new Set(findings.filter((f) => f.problem === problem).map(({ call }) => call));
    return `${problem}: at ${calls.size} calls, first ${[...calls][0]}`;
  });
}

async function listCalls() {
  const calls = [];
  await runWorkload((kind, path) => void calls.push({ kind, path }));
  return calls;
}

test('the workload makes every kind of call, and compacts', async () => {
  const calls = await listCalls();
  const kinds = [
    'close',
    'create',
    'mkdir',
    'open',
    'read',
    'rename',
    'stat',
    'sync',
    'unlink',
    'write',
  ];
  expect([...new Set(calls.map(({ kind }) => kind))].sort()).toEqual(kinds);
  expect(calls.some(({ kind, path }) => kind === 'rename' && path.endsWith('.tmp'))).toBe(true);
  if (process.env.FAULT_ITEMS) process.stdout.write(`${calls.length} file calls\n`);
});

describe.each(Object.keys(CAN_FAIL))('with %s at each call in turn', (code) => {
  async function failAt(index, forMs) {
    let count = 0;
    let faultEnd;
    const onCall = (kind) => {
      if (count++ < index || !CAN_FAIL[code](kind)) return undefined;
      const fails = faultEnd === undefined || performance.now() < faultEnd;
      faultEnd ??= performance.now() + forMs;
      return fails ? code : undefined;
    };
    const recover = () => faultEnd && sleep(faultEnd + CATCH_UP_MS - performance.now());
    const workload = await runWorkload(onCall, recover);
    const { offered, seen, safeFrom, delivered, problems } = workload;
    const unnamed = warnings.filter((text) => /journal/.test(text) && !text.includes(parent));
    const { openDescriptors } = machine;

    // Everything is synced once it has closed.
    machine.disk = machine.disk.afterPowerCut();
    const found = await machine.run(workload.drain());
    const undelivered = [...safeFrom.keys()].filter((id) => !delivered.has(id));
    const hasDuplicates =
      new Set(found).size < found.length || found.some((id) => delivered.has(id));
    return [
      ...problems,
      ...problemsWith(seen, offered, [...safeFrom.keys()]),
      ...problemsWith(found, offered, undelivered),
      faultEnd === undefined && 'no call failed',
      hasDuplicates && 'a delivered item came back',
      unnamed.length > 0 && 'a warning named no file',
      openDescriptors > 0 && 'a descriptor was left open',
    ].filter(Boolean);
  }

  test.each([
    ['once', 0],
    ['for 300 ms', 300],
  ])(
    '%s, nothing is lost, failed or out of order, and the run goes on',
    async (_, forMs) => {
      const findings = [];
      for (const [index, { kind, path }] of (await listCalls()).entries()) {
        if (!CAN_FAIL[code](kind)) continue;
        const problems = await failAt(index, forMs).catch(({ message }) => [message]);
        for (const problem of problems)
          findings.push({ problem, call: `${index}, ${kind} ${path}` });
      }
      expect(summarise(findings)).toEqual([]);
    },
    TIMEOUT_MS,
  );
});

test(
  'with a power cut at each call, what was promised comes back, in order',
  async () => {
    const random = seeded(process.env.MODEL_SEED ?? 1);
    const cuts = [];
    const workload = await runWorkload((kind, path, { owed, offered }) => {
      for (let index = 0; index < CUTS_PER_CALL; index++) {
        const disk = machine.disk.afterPowerCut(index === 0 ? undefined : random);
        const call = `${Math.floor(cuts.length / CUTS_PER_CALL)}, ${kind} ${path}`;
        cuts.push({ disk, owed, offered: new Set(offered), call });
      }
    });
    const findings = [];
    for (const { disk, owed, offered, call } of cuts) {
      machine.disk = disk;
      const found = await machine.run(workload.drain());
      // A delivered item may come back from either copy of a segment, so it has no place in the order.
      const inOrder = found.filter((id) => owed.includes(id) || !offered.has(id));
      const problems = problemsWith(inOrder, offered, owed);
      if (disk.files.size > 0) problems.push('files were left after the drain');
      for (const problem of problems) findings.push({ problem, call });
    }
    expect(summarise(findings)).toEqual([]);
    expect(cuts.filter(({ owed }) => owed.length > 0).length).toBeGreaterThan(cuts.length / 2);
  },
  TIMEOUT_MS,
);

describe('with orderingKey, after a drain', () => {
  const seeds = range(Math.ceil(ITEMS / 8), Number(process.env.MODEL_SEED ?? 1));

  /** Crashes before each call that changes the disk. The others would leave the same files. */
  async function crashAtEachCall(crash, expectedOf) {
    const findings = [];
    const counts = { cuts: 0, withTwoCopies: 0, keys: 0 };
    for (const seed of seeds) {
      const versions = new Versions(directory);
      const random = seeded(seed);
      const cuts = [];
      warnings = [];
      machine.eraseDisk();
      machine.onCall = (kind, path) => {
        if (!['create', 'write', 'rename', 'unlink', 'sync'].includes(kind)) return;
        const call = `${cuts.length} of seed ${seed}, ${kind} ${path}`;
        cuts.push({ disk: crash(machine.disk, random), state: versions.state, call });
      };
      await machine.run(versions.run(seeded(seed)));
      machine.onCall = () => undefined;
      for (const { disk, state, call } of cuts) {
        const logs = [...disk.files.keys()].filter((name) => name.endsWith('.log'));
        counts.cuts++;
        counts.withTwoCopies += new Set(logs.map((name) => parseInt(name))).size < logs.length;
        counts.keys += expectedOf(state).length;
        machine.disk = disk;
        const table = await machine.run(versions.drain(state));
        if (!expectedOf(state).every(([key, version]) => table.get(key) >= version))
          findings.push({ problem: 'a key ended at an old value', call });
      }
    }
    if (process.env.FAULT_ITEMS) process.stdout.write(`${JSON.stringify(counts)}\n`);
    expect(summarise(findings)).toEqual([]);
    expect(counts.withTwoCopies).toBeGreaterThan(10);
    expect(counts.keys).toBeGreaterThan(counts.cuts);
  }

  test(
    'that follows a kill at each call, each key is at its newest value',
    () =>
      crashAtEachCall(
        (disk) => disk.afterKill(),
        ({ newest }) => newest,
      ),
    TIMEOUT_MS,
  );

  test(
    'that follows a power cut at each call, so is each key that had been quiet for syncMs',
    () =>
      crashAtEachCall(
        (disk, random) => disk.afterPowerCut(random, { keepsOrder: true }),
        ({ newestOfQuiet }) => newestOfQuiet,
      ),
    TIMEOUT_MS,
  );
});
