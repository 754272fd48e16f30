import { Writer } from './send/writer.js';
import { ShardDirectory } from './shards/directory.js';
import { resolveTarget } from './target.js';
import type { KinesisReceipt, KinesisRecord, KinesisSenderOptions } from './types.js';

/**
 * Makes a consumer that writes each batch to a stream and answers item by item, with a receipt or
 * an `Error`. It splits a batch that is too big for one call, and a record that can never be sent
 * fails alone. Failed records go again only if the batcher has `retry`.
 */
export function kinesisSender<T = KinesisRecord>(
  options: KinesisSenderOptions<T>,
): (
  items: readonly T[],
  context?: { readonly signal?: AbortSignal },
) => Promise<(KinesisReceipt | Error)[]> {
  const target = resolveTarget(options, false);
  const { toRecord = asRecord } = options;
  const writer = new Writer(target, new ShardDirectory(target));
  return (items, context) => writer.write(items, toRecord, context);
}

function asRecord(item: unknown): KinesisRecord {
  if (typeof item === 'object' && item !== null && 'data' in item) return item as KinesisRecord;
  throw new TypeError(
    "A record's data must be a string or a Uint8Array; got undefined. Add records, or give " +
      'kinesisSender a toRecord, such as (item) => ({ data: JSON.stringify(item) })',
  );
}
