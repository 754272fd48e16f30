import { Batcher } from '../batcher/batcher.js';
import { callback, refuse } from '../support/checks.js';
import { checkRetry } from '../support/retry-options.js';
import { checkRecord, sizeOfRecord } from './record.js';
import { kinesisSender } from './sender.js';
import { MAX_RECORDS_PER_CALL, resolveTarget } from './target.js';
import type { KinesisBatcherOptions, KinesisReceipt, KinesisRecord } from './types.js';

/** Enough small records to fill an aggregate for each of several shards. */
const MAX_AGGREGATED_BATCH = 5000;

/**
 * A `Batcher` that writes to a stream. Its defaults: the service's limits, a 100 ms wait, 8 calls
 * in flight, a 10 s attempt timeout and 17 attempts. `retry` merges with its default, and
 * `validate` runs after the check that refuses records which can never be sent.
 */
export function kinesisBatcher(
  options: KinesisBatcherOptions,
): Batcher<KinesisRecord, KinesisReceipt> {
  const { client, stream, maxRecordBytes, maxRequestBytes, aggregate, ...rest } = { ...options };
  const streamOptions = { client, stream, maxRecordBytes, maxRequestBytes, aggregate };
  const target = resolveTarget(streamOptions);
  const { process } = rest as { process?: unknown };
  if (process !== undefined) refuse('process', 'is not an option of kinesisBatcher', process);
  const {
    maxSize = aggregate ? MAX_AGGREGATED_BATCH : MAX_RECORDS_PER_CALL,
    maxBytes = target.maxRequestBytes,
    sizeOf = sizeOfRecord,
    maxWaitMs = 100,
    concurrency = 8,
    attemptTimeoutMs = 10_000,
    retry = {},
    validate = () => {},
  } = rest;
  // These two are wrapped, so the Batcher would not see a wrong value.
  checkRetry(retry, 'retry');
  callback(validate, 'validate');

  return new Batcher<KinesisRecord, KinesisReceipt>({
    ...rest,
    maxSize,
    maxBytes,
    sizeOf,
    maxWaitMs,
    concurrency,
    attemptTimeoutMs,
    retry: { ...retry, attempts: retry.attempts ?? 17 },
    validate(record) {
      checkRecord(record, target.maxRecordBytes);
      return validate(record);
    },
    process: kinesisSender(streamOptions),
  });
}
