import { metrics, ValueType, type BatchObservableCallback, type Meter } from '@opentelemetry/api';
import type { BatcherStats, LoaderStats, SettledEvent } from '../index.js';

/** The options of `observe`. */
export interface ObserveOptions {
  /** Where the instruments are made. Default: the global provider's meter `batchline`. */
  readonly meter?: Meter | undefined;
}

/** What a `Batcher` and a `Loader` have in common. */
interface Observable {
  readonly name: string | null | undefined;
  readonly stats: BatcherStats | LoaderStats;
  on(event: 'settled', listener: (event: SettledEvent) => void): unknown;
  off(event: 'settled', listener: (event: SettledEvent) => void): unknown;
}

type Reading = readonly [stat: string, metric: string, unit: string, description: string];

const COUNTERS: readonly Reading[] = [
  ['accepted', 'items.accepted', '{item}', 'Items taken in'],
  ['delivered', 'items.delivered', '{item}', 'Items that every consumer succeeded with'],
  ['failed', 'items.failed', '{item}', 'Items that failed for good'],
  ['dropped', 'items.dropped', '{item}', 'Items dropped or withdrawn'],
  ['batches', 'batches', '{batch}', 'Batches handed over'],
  ['retries', 'retries', '{attempt}', 'Attempts that were retries'],
  ['loads', 'loader.loads', '{load}', 'Keys asked for'],
  ['hits', 'loader.hits', '{load}', 'Loads that the cache answered'],
  ['misses', 'loader.misses', '{load}', 'Loads that joined a batch'],
  ['errors', 'loader.errors', '{load}', 'Keys that failed'],
];

const LEVELS: readonly Reading[] = [
  ['pending', 'items.pending', '{item}', 'Items accepted and not yet settled'],
  ['inFlight', 'items.in_flight', '{item}', 'Pending items that have been handed over'],
  ['pendingBytes', 'pending.size', 'By', 'The size of the pending items'],
];

const SIZE_BUCKETS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000];
const SECOND_BUCKETS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

/** The things observed through one meter under one name. Their readings add up to one series. */
interface Group {
  readonly members: Set<{ readonly stats: object }>;
  /** The final counts of members that have stopped, so that counters never go down. */
  readonly retired: Record<string, number>;
}

const groupsByMeter = new WeakMap<Meter, Map<string, Group>>();

/**
 * Records the counts of a `Batcher` or `Loader`, and histograms of batch size, wait and duration.
 * Returns a function that stops it, and lets the observed object be collected.
 */
export function observe(
  target: Observable,
  { meter = metrics.getMeter('batchline') }: ObserveOptions = {},
): () => void {
  const kind = 'loads' in target.stats ? 'loader' : 'batcher';
  const attributes = {
    'batchline.kind': kind,
    ...(target.name && { 'batchline.name': target.name }),
  };
  const group = groupOf(meter, attributes, target.stats);
  const histogram = (name: string, unit: string, description: string, buckets: number[]) =>
    meter.createHistogram(`batchline.batch.${name}`, {
      unit,
      description,
      advice: { explicitBucketBoundaries: buckets },
    });
  const sizes = histogram('size', '{item}', 'Items in a batch', SIZE_BUCKETS);
  const waits = histogram('wait.duration', 's', 'From first item to hand-over', SECOND_BUCKETS);
  const durations = histogram('duration', 's', 'From hand-over to the end', SECOND_BUCKETS);

  const record = ({ reason, size, waitMs, durationMs }: SettledEvent) => {
    const withReason = { ...attributes, 'batchline.batch.reason': reason };
    sizes.record(size, withReason);
    waits.record(waitMs / 1000, withReason);
    durations.record(durationMs / 1000, withReason);
  };
  const member = {
    get stats() {
      return target.stats;
    },
  };
  target.on('settled', record);
  group.members.add(member);
  return () => {
    if (!group.members.delete(member)) return;
    target.off('settled', record);
    for (const [stat] of COUNTERS)
      group.retired[stat] = (group.retired[stat] ?? 0) + read(member, stat);
  };
}

function read({ stats }: { readonly stats: object }, stat: string): number {
  return (stats as Record<string, number | undefined>)[stat] ?? 0;
}

/** Counts are read from `stats` when the SDK collects, so they cost `add()` and `load()` nothing. */
function groupOf(meter: Meter, attributes: Record<string, string>, stats: object): Group {
  const groups = groupsByMeter.get(meter) ?? new Map<string, Group>();
  groupsByMeter.set(meter, groups);
  const key = JSON.stringify(attributes);
  if (groups.has(key)) return groups.get(key)!;
  const group: Group = { members: new Set(), retired: {} };
  groups.set(key, group);

  const make = (
    readings: readonly Reading[],
    create: 'createObservableCounter' | 'createObservableGauge',
  ) =>
    readings
      .filter(([stat]) => stat in stats)
      .map(([stat, name, unit, description]) => ({
        stat,
        instrument: meter[create](`batchline.${name}`, {
          unit,
          description,
          valueType: unit === 'By' ? ValueType.DOUBLE : ValueType.INT,
        }),
      }));
  const series = [
    ...make(COUNTERS, 'createObservableCounter'),
    ...make(LEVELS, 'createObservableGauge'),
  ];
  const collect: BatchObservableCallback = (result) => {
    for (const { stat, instrument } of series) {
      let total = group.retired[stat] ?? 0;
      for (const member of group.members) total += read(member, stat);
      result.observe(instrument, total, attributes);
    }
  };
  meter.addBatchObservableCallback(
    collect,
    series.map(({ instrument }) => instrument),
  );
  return group;
}
