import {
  ValueType,
  type Attributes,
  type BatchObservableResult,
  type Meter,
  type Observable,
} from '@opentelemetry/api';

type Stats = Readonly<Partial<Record<string, number>>>;

/** A batcher or a loader. */
export interface Counted {
  readonly stats: object;
  readonly oldestPendingMs?: number;
  readonly status?: unknown;
}

/**
 * Returns the `stats` of a batcher or loader. For a batcher, adds `refused` and `concurrency`,
 * which only `status()` reports.
 */
function statsOf(member: Counted): Stats {
  const status = typeof member.status === 'function' && (member as { status(): Stats }).status();
  const { refused, concurrency } = status || {};
  return { ...member.stats, ...(refused !== undefined && { refused, concurrency }) };
}

type MetricDefinition = readonly [stat: string, metric: string, unit: string, description: string];

const COUNTERS: readonly MetricDefinition[] = [
  ['accepted', 'items.accepted', '{item}', 'Items taken in'],
  ['delivered', 'items.delivered', '{item}', 'Items that every consumer succeeded with'],
  ['failed', 'items.failed', '{item}', 'Items that failed for good'],
  ['dropped', 'items.dropped', '{item}', 'Items dropped or withdrawn'],
  ['refused', 'items.refused', '{item}', 'Items refused because the batcher was full'],
  ['batches', 'batches', '{batch}', 'Batches handed over'],
  ['retries', 'retries', '{attempt}', 'Attempts that were retries'],
  ['loads', 'loader.loads', '{load}', 'Keys asked for'],
  ['hits', 'loader.hits', '{load}', 'Loads that the cache answered'],
  ['misses', 'loader.misses', '{load}', 'Loads that joined a batch'],
  ['errors', 'loader.errors', '{load}', 'Keys that failed'],
];

const GAUGES: readonly MetricDefinition[] = [
  ['pending', 'items.pending', '{item}', 'Items accepted and not yet settled'],
  ['inFlight', 'items.in_flight', '{item}', 'Pending items that have been handed over'],
  ['concurrency', 'concurrency.limit', '{batch}', 'The limit on concurrency that is in force'],
  ['pendingBytes', 'pending.size', 'By', 'The size of the pending items'],
];

const AGE: MetricDefinition = [
  'age',
  'pending.age',
  's',
  'How long the oldest pending item has waited',
];

/**
 * When a batcher or loader stops being observed, its counters are remembered under its name, in
 * case that name is used again. This is the most names to remember. The limit is several times the
 * number of time series that an OpenTelemetry SDK keeps by default.
 */
const MAX_INACTIVE_GROUPS = 10_000;

/**
 * All the batchers, or all the loaders, that have the same name. Their counts are added together
 * and reported as one time series for each metric.
 */
class Group {
  readonly attributes: Attributes;
  readonly #members = new Set<Counted>();
  /**
   * The summed counts of the batchers or loaders that have left this group. They stay in the
   * group's totals, so that a counter never goes down.
   */
  readonly #removedTotals: Record<string, number> = {};
  /**
   * The counts that each member had when it was removed. If the member is added again, these counts
   * are subtracted from `#removedTotals`, so that they are not counted twice.
   */
  readonly #statsAtRemoval = new WeakMap<Counted, Stats>();

  constructor(attributes: Attributes, stats: object) {
    this.attributes = attributes;
    for (const [stat] of [...COUNTERS, ...GAUGES]) if (stat in stats) this.#removedTotals[stat] = 0;
  }

  get isEmpty(): boolean {
    return this.#members.size === 0;
  }

  add(member: Counted): void {
    this.#members.add(member);
    this.#adjustRemovedTotals(this.#statsAtRemoval.get(member) ?? {}, -1);
  }

  remove(member: Counted): void {
    const stats = statsOf(member);
    this.#members.delete(member);
    this.#statsAtRemoval.set(member, stats);
    this.#adjustRemovedTotals(stats, 1);
  }

  totals(): [stat: string, total: number][] {
    const all = [...this.#members].map(statsOf);
    const sums = Object.entries(this.#removedTotals).map<[string, number]>(
      ([stat, removedTotal]) => [
        stat,
        all.reduce((sum, stats) => sum + (stats[stat] ?? 0), removedTotal),
      ],
    );
    if (!('pending' in this.#removedTotals)) return sums;
    const ageMs = [...this.#members].reduce(
      (most, { oldestPendingMs = 0 }) => Math.max(most, oldestPendingMs),
      0,
    );
    return [...sums, [AGE[0], ageMs / 1000]];
  }

  #adjustRemovedTotals(stats: Stats, sign: 1 | -1): void {
    for (const [stat] of COUNTERS) {
      const removedTotal = this.#removedTotals[stat];
      if (removedTotal !== undefined)
        this.#removedTotals[stat] = removedTotal + sign * (stats[stat] ?? 0);
    }
  }
}

/**
 * The counters and gauges of one meter. Their values are read only when the OpenTelemetry SDK
 * collects metrics, so they add no work for each item.
 */
export class Series {
  readonly #instruments = new Map<string, Observable>();
  readonly #active = new Map<string, Group>();
  /**
   * Groups whose batchers or loaders are no longer observed, and which are therefore not reported.
   * If a group's name is used again, its counters continue from their old values, as the
   * OpenTelemetry SDK expects.
   */
  readonly #inactive = new Map<string, Group>();

  constructor(meter: Meter) {
    const make = (
      definitions: readonly MetricDefinition[],
      create: 'createObservableCounter' | 'createObservableGauge',
    ) => {
      for (const [stat, name, unit, description] of definitions) {
        const valueType = unit.startsWith('{') ? ValueType.INT : ValueType.DOUBLE;
        this.#instruments.set(
          stat,
          meter[create](`batchline.${name}`, { unit, description, valueType }),
        );
      }
    };
    make(COUNTERS, 'createObservableCounter');
    make([...GAUGES, AGE], 'createObservableGauge');
    meter.addBatchObservableCallback(
      (result) => this.#collect(result),
      [...this.#instruments.values()],
    );
  }

  /** Adds a batcher or loader, and returns a function that removes it. */
  add(member: Counted, attributes: Attributes): () => void {
    const key = JSON.stringify(attributes);
    const group =
      this.#active.get(key) ?? this.#inactive.get(key) ?? new Group(attributes, statsOf(member));
    this.#inactive.delete(key);
    this.#active.set(key, group);
    group.add(member);
    return () => group.remove(member);
  }

  #collect(result: BatchObservableResult): void {
    // An OpenTelemetry SDK keeps only a limited number of time series. So report the empty groups
    // last: their batchers and loaders are no longer observed.
    const groups = [...this.#active].sort(([, a], [, b]) => Number(a.isEmpty) - Number(b.isEmpty));
    for (const [key, group] of groups) {
      for (const [stat, total] of group.totals()) {
        const instrument = this.#instruments.get(stat);
        if (instrument && total < Infinity) result.observe(instrument, total, group.attributes);
      }
      if (!group.isEmpty) continue;
      this.#active.delete(key);
      this.#inactive.set(key, group);
    }
    for (const oldest of this.#inactive.keys()) {
      if (this.#inactive.size <= MAX_INACTIVE_GROUPS) break;
      this.#inactive.delete(oldest);
    }
  }
}
