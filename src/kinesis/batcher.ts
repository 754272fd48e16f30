import { sharedOptions } from '../aws/options.js';
import { Throttling } from '../aws/throttling.js';
import { Batcher } from '../batcher/batcher.js';
import { INTERNAL, TICKETS } from '../batcher/extension/internal.js';
import type { Tickets } from '../batcher/limiters/tickets.js';
import type { BatcherChanges } from '../batcher/options/options.js';
import { oneOf, refuse } from '../support/api/checks.js';
import { KinesisLimiter } from './pacing/limiter.js';
import { checkRecord, sizeOfRecord } from './record.js';
import { ShardDirectory } from './shards/directory.js';
import { MAX_RECORDS_PER_CALL, resolveTarget } from './target.js';
import type { KinesisBatcherOptions, KinesisReceipt, KinesisRecord } from './types.js';

/**
 * The default batch size with `aggregate`. A batch of this many small records can fill an aggregate
 * for each of several shards.
 */
const MAX_AGGREGATED_BATCH = 5000;
const OWN_OPTIONS = ['maxRecordBytes', 'maxRequestBytes', 'aggregate', 'ordered'];

/**
 * Returns a `Batcher` that writes records to a Kinesis stream, and slows down for a shard that
 * throttles.
 *
 * By default, batches keep to the service's limits and wait 100 ms, up to 8 calls are in flight, an
 * attempt times out after 10 s, and a record gets 17 attempts. Your `retry` is merged with that
 * default. Your `validate` runs after the built-in check, which refuses a record that could never
 * be sent.
 *
 * @example
 * const producer = kinesisBatcher({ client, stream: 'events' });
 * producer.add({ data: 'hello', partitionKey: 'u1' });
 * await producer.close();
 */
export function kinesisBatcher(
  options: KinesisBatcherOptions,
): Batcher<KinesisRecord, KinesisReceipt> {
  const {
    client,
    stream,
    maxRecordBytes,
    maxRequestBytes,
    aggregate,
    ordered = false,
    ...rest
  } = { ...options };
  oneOf(true, false)(ordered, 'ordered');
  const target = resolveTarget(
    { client, stream, maxRecordBytes, maxRequestBytes, aggregate },
    ordered,
  );
  const shared = sharedOptions('kinesisBatcher', rest, (record) =>
    checkRecord(record, target.maxRecordBytes, target.name),
  );
  if (rest.adaptive)
    refuse('adaptive', 'is not an option of kinesisBatcher, which paces itself', rest.adaptive);
  if (ordered && rest.partitionBy)
    refuse('partitionBy', 'cannot be used with ordered', rest.partitionBy);
  if (ordered && rest.orderingKey)
    refuse('orderingKey', 'cannot be used with ordered', rest.orderingKey);
  const {
    maxSize = aggregate ? MAX_AGGREGATED_BATCH : MAX_RECORDS_PER_CALL,
    maxBytes = target.maxRequestBytes,
    sizeOf = sizeOfRecord,
  } = rest;
  const { concurrency, attemptTimeoutMs } = shared;

  const pacer = new KinesisLimiter(target, new ShardDirectory(target), {
    // `regroups` lets a record that must wait for its shard leave its batch, and be sent with the
    // records of other batches. That is allowed unless whole batches must be sent in order:
    //
    // - With `ordered` or `orderingKey`, only each key's order is promised, so it is allowed.
    // - Without those options, `partitionBy` or a `concurrency` of 1 promises the order of whole
    //   batches, so it is not allowed.
    regroups: ordered || !!rest.orderingKey || (!rest.partitionBy && concurrency !== 1),
    throttling: new Throttling(rest.retry),
    attemptTimeoutMs,
  });
  const revise = (changes: BatcherChanges) => {
    const { concurrency: next = concurrency } = changes;
    if ((next === 1) === (concurrency === 1)) return changes;
    refuse(
      'concurrency',
      'cannot be changed to or from 1 in kinesisBatcher, which orders records by it',
      next,
      RangeError,
    );
  };

  return new Batcher<KinesisRecord, KinesisReceipt>({
    ...rest,
    ...shared,
    maxSize,
    maxBytes,
    sizeOf,
    orderingKey: ordered ? (record) => record.partitionKey : rest.orderingKey,
    process: (records, context) =>
      (Reflect.get(context, TICKETS) as Tickets<KinesisRecord>)
        .from(pacer)!
        .send(records, context.signal),
    ...{ [INTERNAL]: { pacer, revise, ownOptions: OWN_OPTIONS } },
  });
}
