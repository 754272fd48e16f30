// Runs a producer through a scenario, and gives what became of each record.

import crypto from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onFakeClock, quickRandom } from './clock.js';
import { Service } from './service.js';
import { hashKeyOf, MiB } from './stream.js';

// Under Jest each look-up of a global is slow.
const { performance } = globalThis;

const MAX_RECORDS = 2 ** 20;
/** A record's data is a view of this from its own number on, so that large ones cost nothing. */
const pool = Buffer.from(Uint32Array.from({ length: MAX_RECORDS + 2 * MiB }, (_, n) => n).buffer);

/** A record for the producer, which counts how often it is looked at, and holds the account of its fate. */
export class Record {
  looks = 0;
  /** The calls that it was in. */
  sends = [];
  /** Its copies that the KCL reads, and the number that it drops. */
  copies = [];
  discarded = 0;
  isAccepted = false;
  failedAt = undefined;
  #data;

  constructor(id, size, partitionKey, hashKey = partitionKey && hashKeyOf(partitionKey)) {
    this.id = id;
    this.at = performance.now();
    this.partitionKey = partitionKey;
    this.hashKey = hashKey;
    this.bytes = size + (partitionKey?.length ?? 8);
    this.#data = pool.subarray(4 * id, 4 * id + size);
  }

  get data() {
    this.looks++;
    return this.#data;
  }
}

/** A plain `Batcher` with `kinesisSender`, and the options that `kinesisBatcher` would have. */
function naiveProducer(
  { Batcher, kinesisSender },
  { client, stream, aggregate, maxRecordBytes, ...rest },
) {
  delete rest.ordered;
  return new Batcher({
    maxSize: aggregate ? 5000 : 500,
    maxBytes: Math.max(5 * MiB, maxRecordBytes ?? 0),
    sizeOf: ({ bytes }) => bytes,
    maxWaitMs: 100,
    concurrency: 8,
    attemptTimeoutMs: 10_000,
    retry: { attempts: rest.journal ? Infinity : 17 },
    ...rest,
    process: kinesisSender({ client, stream, aggregate, maxRecordBytes }),
  });
}

export function partitionOf({ partitions }, { id, partitionKey }) {
  if (partitions !== 'key') return partitions && id % partitions;
  return partitionKey?.startsWith('hot') ? partitionKey : '';
}

/** Gives a function that offers the records which are due by now. */
function trafficOf({ seed, recordsASecond, sizes, keys, omits }, offer, flush) {
  const random = quickRandom(seed + 2);
  let offered = 0;
  return () => {
    for (; offered < (recordsASecond * performance.now()) / 1000; offered++) {
      const [least, most] =
        random() < sizes.largePart ? [MiB, 5 * MiB - 20] : [sizes.least, sizes.most];
      const size = Math.round(least + random() * (most - least));
      const hotKey = `hot-${Math.floor(random() * keys.hotCount)}`;
      const key = random() < keys.hotPart ? hotKey : `key-${offered}`;
      offer(size, random() < keys.absentPart ? undefined : key, random() < 0.02, omits);
    }
    if (random() < 0.002) flush();
  };
}

/**
 * `library` has batchline's exports. A scenario may also have `isNaive`; `omits(record)`, to leave
 * some traffic out; and `script({ producer, add, advanceTo })`, which runs beside the traffic.
 */
export async function run(library, scenario) {
  const records = [];
  const directory = scenario.hasJournal && mkdtempSync(join(tmpdir(), 'batchline-'));
  const codec = {
    encode: ({ id }) => Buffer.from(`${id}`),
    decode: (bytes) => records[Number(bytes)],
  };
  const journal = directory
    ? await library.openJournal(directory, { codec, syncMs: Infinity })
    : undefined;
  const warnings = [];
  const [{ emitWarning }, { hash }] = [process, crypto];
  if (scenario.faults.some(({ kind }) => kind === 'MD5 forbidden')) {
    crypto.hash = () => {
      throw new Error('Disabled for FIPS');
    };
  }
  process.emitWarning = (message) => void warnings.push(message);
  try {
    const result = await onFakeClock(scenario.seed, (advanceTo) =>
      drive(library, scenario, records, journal, advanceTo),
    );
    return { scenario, records, warnings, ...result };
  } finally {
    process.emitWarning = emitWarning;
    crypto.hash = hash;
    if (directory) rmSync(directory, { recursive: true });
  }
}

async function drive(library, scenario, records, journal, advanceTo) {
  const service = new Service(scenario, records);
  const options = {
    client: service,
    stream: 'simulated',
    maxPendingBytes: Infinity,
    partitionBy: scenario.partitions && ((record) => partitionOf(scenario, record)),
    journal,
    ...scenario.options,
  };
  const producer = scenario.isNaive
    ? naiveProducer(library, options)
    : library.kinesisBatcher(options);
  const fail = (record, error) => Object.assign(record, { failedAt: performance.now(), error });
  producer.on('error', ({ items, errors }) =>
    items.forEach((record, at) => fail(record, errors[at])),
  );

  const add = (size, key, isSubmitted, omits) => {
    const record = new Record(records.length, size, key);
    records.push(record);
    if (omits?.(record)) return record;
    record.isAccepted = true;
    if (isSubmitted) producer.submit(record).catch((error) => fail(record, error));
    else producer.add(record);
    return record;
  };
  const offerDue = trafficOf(scenario, add, () => producer.flush().catch(() => {}));
  const script = scenario.script?.({ producer, add, stream: service.stream });
  for (let time = scenario.everyMs; time <= scenario.durationMs; time += scenario.everyMs) {
    await advanceTo(time);
    offerDue();
  }
  await advanceTo(scenario.durationMs);
  const closed = producer.close({ timeoutMs: 0 }).catch(() => {});
  await advanceTo(scenario.durationMs + 10);
  await closed;
  const { calls, listings, stream } = service;
  return { stats: producer.stats, calls, listings, stream, script };
}
