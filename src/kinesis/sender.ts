import { requireSync } from '../support/promises.js';
import { createAggregator } from './aggregator.js';
import { unsendable } from './errors.js';
import { putRecords, type Outcome } from './put.js';
import { checkRecord, toWire, type WireRecord } from './record.js';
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
  const target = resolveTarget(options);
  const { toRecord = (item) => item as KinesisRecord } = options;
  const put = target.aggregate ? createAggregator(target) : putRecords.bind(undefined, target);

  return async (items, context) => {
    const records: WireRecord[] = [];
    const refusals = items.map((item) => {
      try {
        const record = toRecord(item);
        requireSync(record, 'toRecord');
        checkRecord(record, target.maxRecordBytes);
        records.push(toWire(record));
        return undefined;
      } catch (error) {
        return unsendable(error);
      }
    });
    const outcomes = await put(records, context?.signal);
    let next = 0;
    return refusals.map((refusal): Outcome => refusal ?? outcomes[next++]!);
  };
}
