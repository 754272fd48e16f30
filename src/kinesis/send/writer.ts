import { unsendable } from '../../aws/errors.js';
import { requireSync } from '../../support/async/promises.js';
import { checkRecord, routeOf, type Outgoing, type Route } from '../record.js';
import type { ShardDirectory } from '../shards/directory.js';
import type { ShardMap } from '../shards/map.js';
import type { TimeBudget } from '../shards/time-budget.js';
import type { Target } from '../target.js';
import type { KinesisRecord } from '../types.js';
import { Packer } from './packer.js';
import { isReceipt, putRecords, Sent, type PutResult } from './put.js';
import { findDiscarded } from './verify.js';

export interface SendOptions {
  /** The shard map for aggregation. Without a map, records are not aggregated. */
  readonly map: ShardMap | undefined;
  readonly budget: TimeBudget;
  readonly signal: AbortSignal | undefined;
  readonly noteReplies?: (call: readonly Sent[]) => void;
}

/**
 * Packs records into aggregates, and sends them to Kinesis. It then checks which shard stored each
 * aggregate, because readers may discard an aggregate that is on the wrong shard.
 */
export class Writer {
  readonly #target: Target;
  readonly #directory: ShardDirectory;

  constructor(target: Target, directory: ShardDirectory) {
    this.#target = target;
    this.#directory = directory;
  }

  /**
   * Converts items to records. An item that can never be sent gets an error in `outcomes` instead.
   */
  prepare<T>(
    items: readonly T[],
    toRecord: (item: T) => KinesisRecord,
    knownRoute?: (index: number) => Route | undefined,
  ): { records: Outgoing[]; outcomes: PutResult[] } {
    const { ordered, name, maxRecordBytes, spareKey } = this.#target;
    const records: Outgoing[] = [];
    const outcomes = new Array<PutResult>(items.length);
    const refusal = ordered && this.#directory.ignoresKeys ? unorderedError() : undefined;
    items.forEach((item, index) => {
      try {
        const record = toRecord(item);
        if (record !== item) requireSync(record, 'toRecord');
        checkRecord(record, maxRecordBytes, name);
        const route = routeOf(record, knownRoute?.(index), spareKey);
        if (refusal && route.isKeyed) throw refusal;
        records.push({ index, data: record.data, route });
      } catch (error) {
        outcomes[index] = unsendable(error);
      }
    });
    return { records, outcomes };
  }

  /**
   * Sends the records, and writes each receipt or error to `outcomes`. Returns the records that
   * have no outcome yet, and must be sent again. Never rejects.
   */
  async send(
    records: readonly Outgoing[],
    outcomes: PutResult[],
    options: SendOptions,
  ): Promise<Outgoing[]> {
    const { budget, signal, noteReplies } = options;
    const directory = this.#directory;
    const aggregated = options.map && directory.guard(() => this.#pack(records, options.map));
    const { packs, wires, leftOver } = aggregated ?? this.#pack(records, undefined);
    const map = options.map ?? (this.#target.ordered ? directory.trusted : undefined);

    const replies = await putRecords(this.#target, wires, signal);
    const call = packs.map((pack, at) => new Sent(pack, wires[at]!, replies[at]!));
    // A missing stream may soon be recreated with different shards, so stop trusting the map.
    if (replies.some((reply) => !isReceipt(reply) && reply.name === 'ResourceNotFoundException')) {
      directory.distrust();
    }
    directory.guard(() => noteReplies?.(call));
    const discarded = map && (await findDiscarded(call, map, directory, budget));

    const again = [...leftOver];
    for (const sent of call) {
      if (discarded?.has(sent)) again.push(...sent.pack.members);
      else writeOutcomes(sent, outcomes);
    }
    return again.sort((a, b) => a.index - b.index);
  }

  #pack(records: readonly Outgoing[], map: ShardMap | undefined) {
    const { packs, leftOver } = new Packer(records, this.#target, map);
    return { packs, leftOver, wires: packs.map((pack) => pack.toWire()) };
  }
}

function writeOutcomes({ pack, reply }: Sent, outcomes: PutResult[]): void {
  const receipt = pack.isAggregate && isReceipt(reply) ? reply : undefined;
  pack.members.forEach(({ index }, subSequenceNumber) => {
    outcomes[index] = receipt
      ? { shardId: receipt.shardId, sequenceNumber: receipt.sequenceNumber, subSequenceNumber }
      : reply;
  });
}

function unorderedError(): Error {
  return new Error(
    "Records cannot be ordered: the stream's distribution strategy is AUTO, which ignores keys",
  );
}
