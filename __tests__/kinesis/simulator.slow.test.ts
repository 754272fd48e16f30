// The producer's properties in drawn scenarios. For a long run: npm run simulate

import * as main from 'batchline';
import * as journal from 'batchline/journal';
import * as kinesis from 'batchline/kinesis';
import { range } from '../support/helpers.js';
import { checkProperties, describeFailures, PROPERTIES } from '../support/simulator/properties.js';
import { drawScenario, KIND_NAMES, ORDINARY } from '../support/simulator/scenario.js';
import { MiB } from '../support/simulator/stream.js';

const library = { ...main, ...journal, ...kinesis };

const seeds = range(10 * KIND_NAMES.length, Number(process.env.MODEL_SEED ?? 1));

test.each(seeds)('scenario %p', async (seed) => {
  const scenario = drawScenario(seed);
  const complaints = await checkProperties(library, scenario);
  expect(describeFailures(scenario, complaints)).toEqual([]);
  expect(Object.keys(complaints)).toEqual(scenario.properties);
});

test.each(Object.keys(PROPERTIES))('%s is judged in at least ten of them', (name) => {
  const judged = seeds.filter((seed) => drawScenario(seed).properties.includes(name));
  expect(judged.length).toBeGreaterThanOrEqual(10);
});

describe('the properties fail for a producer that', () => {
  /** Changes the options of `kinesisBatcher` behind the simulator's back. */
  const tampered = (change) => ({
    ...library,
    kinesisBatcher: (options) => kinesis.kinesisBatcher({ ...options, ...change(options) }),
  });
  const outage = { kind: 'InternalFailure', from: 2000, until: 12_000, part: 1, isOneShard: true };
  const oneKey = { hotPart: 1, hotCount: 1, absentPart: 0 };
  const large = { sizes: { least: 50_000, most: 50_000, largePart: 0 }, recordsASecond: 60 };
  /** With no listing, a producer cannot pace by shard. */
  const withoutListing = ({ client }) => ({
    client: {
      send: (command, options) =>
        command.input.Records ? client.send(command, options) : Promise.reject(new Error('Denied')),
    },
  });
  let turn = 0;

  test.each([
    [
      'safe',
      'ignores order',
      { options: { ordered: true }, keys: oneKey },
      () => ({ ordered: false }),
    ],
    [
      'safe',
      'ignores its rate',
      { options: { rateLimit: { items: 20, perMs: 1000 } } },
      () => ({ rateLimit: undefined }),
    ],
    [
      'recovers',
      'sleeps for long',
      { faults: [outage] },
      () => ({ concurrency: 1, retry: { minDelayMs: 1e6 } }),
    ],
    [
      'isolates',
      'lets no batch pass',
      { faults: [outage], trouble: 'shard' },
      () => ({ concurrency: 1 }),
    ],
    [
      'fair',
      'takes some records first',
      { recordsASecond: 200 },
      () => ({ maxSize: 2, concurrency: 1, partitionBy: () => (turn++ % 10 === 0 ? 1 : 0) }),
    ],
    [
      'neverWorseThanNaive',
      'sends little',
      { roundTripMs: 50 },
      () => ({ maxSize: 1, concurrency: 1 }),
    ],
    [
      'frugal',
      'does not pace its shards',
      { ...large, shards: 1, recordsASecond: 30, roundTripMs: 100, options: { concurrency: 50 } },
      withoutListing,
    ],
    [
      'frugal',
      'sends more at once than the link carries in time',
      { ...large, shards: 10, bandwidth: MiB, options: { attemptTimeoutMs: 1000 } },
      () => ({ sizeOf: () => 1 }),
    ],
    [
      'cheap',
      'looks again and again',
      {},
      () => ({ validate: (record) => range(50).forEach(() => record.data) }),
    ],
  ])('%s: %s', async (property, _, scenario, change) => {
    const changed = {
      ...ORDINARY,
      durationMs: 50_000,
      recordsASecond: 40,
      everyMs: 100,
      ...scenario,
      properties: [property],
    };
    const complaints = await checkProperties(tampered(change), changed);
    expect(complaints[property]).toEqual(expect.any(String));
  });
});
