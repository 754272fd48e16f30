import { metrics, type Attributes, type Meter } from '@opentelemetry/api';
import type { BatcherStats, LoaderStats, SettledEvent } from '../index.js';
import { createNearMissWarner } from '../support/api/near-miss.js';
import { Series } from './series.js';

/** The options of `observe`. */
export interface ObserveOptions {
  /** The meter that creates the instruments. Default: the global provider's meter `batchline`. */
  readonly meter?: Meter | undefined;
}

/** What a `Batcher` and a `Loader` have in common. */
interface Observable {
  readonly name: string | null | undefined;
  readonly stats: BatcherStats | LoaderStats;
  on(event: 'settled', listener: (event: SettledEvent) => void): unknown;
  off(event: 'settled', listener: (event: SettledEvent) => void): unknown;
}

/** The metrics that are being recorded with one OpenTelemetry meter. */
interface Observed {
  readonly series: Series;
  /**
   * For each observed batcher or loader, the number of `observe` calls that have not been stopped,
   * and the function that ends the recording. The calls share one recording, so that nothing is
   * counted twice.
   */
  readonly observations: WeakMap<Observable, { calls: number; readonly end: () => void }>;
}

const SIZE_BUCKETS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000];
const SECOND_BUCKETS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

const warnIfNearMiss = createNearMissWarner('in observe()', ['meter']);

const observedByMeter = new WeakMap<Meter, Observed>();

/**
 * Records OpenTelemetry metrics for a `Batcher` or `Loader`: its counts, and histograms of batch
 * size, wait and duration.
 *
 * @returns A function that stops recording. `target` stays in memory until you call that function.
 */
export function observe(target: Observable, options: ObserveOptions = {}): () => void {
  for (const key in options) warnIfNearMiss(key);
  const { meter = metrics.getMeter('batchline') } = options;
  const observed: Observed = observedByMeter.get(meter) ?? {
    series: new Series(meter),
    observations: new WeakMap(),
  };
  observedByMeter.set(meter, observed);
  const { series, observations } = observed;
  const observation = observations.get(target) ?? {
    calls: 0,
    end: startObserving(target, meter, series),
  };
  observations.set(target, observation);
  observation.calls++;

  let isStopped = false;
  return () => {
    if (isStopped) return;
    isStopped = true;
    observation.calls--;
    if (observation.calls > 0) return;
    observations.delete(target);
    observation.end();
  };
}

function startObserving(target: Observable, meter: Meter, series: Series): () => void {
  const attributes = {
    'batchline.kind': 'loads' in target.stats ? 'loader' : 'batcher',
    ...(target.name && { 'batchline.name': target.name }),
  };
  const record = recorderFor(meter, attributes);
  const remove = series.add(target, attributes);
  target.on('settled', record);
  return () => {
    target.off('settled', record);
    remove();
  };
}

function recorderFor(meter: Meter, attributes: Attributes): (event: SettledEvent) => void {
  const histogram = (name: string, unit: string, description: string, buckets: number[]) =>
    meter.createHistogram(`batchline.batch.${name}`, {
      unit,
      description,
      advice: { explicitBucketBoundaries: buckets },
    });
  const sizes = histogram('size', '{item}', 'Items in a batch', SIZE_BUCKETS);
  const waits = histogram('wait.duration', 's', 'From first item to hand-over', SECOND_BUCKETS);
  const durations = histogram('duration', 's', 'From hand-over to the end', SECOND_BUCKETS);

  return ({ reason, size, waitMs, durationMs }) => {
    const withReason = { ...attributes, 'batchline.batch.reason': reason };
    sizes.record(size, withReason);
    waits.record(waitMs / 1000, withReason);
    durations.record(durationMs / 1000, withReason);
  };
}
