import type { KinesisClient } from '@aws-sdk/client-kinesis';
import type { BatcherOptions } from '../batcher/options/options.js';

/** One record for a stream. */
export interface KinesisRecord {
  /** A string is sent as UTF-8. Bytes are not copied, so leave them unchanged until delivered. */
  readonly data: string | Uint8Array;
  /** 1 to 256 characters, whose MD5 picks the shard. Default: a key that spreads records evenly. */
  readonly partitionKey?: string | undefined;
  /** A decimal number below 2¹²⁸ that picks the shard instead. Default: none. */
  readonly explicitHashKey?: string | undefined;
}

/** Where a record was stored. */
export interface KinesisReceipt {
  /** The shard that holds it. */
  readonly shardId: string;
  /** Its sequence number, which the records of one aggregate share. */
  readonly sequenceNumber: string;
  /** Its position in its aggregate, from 0. Absent if it was sent on its own. */
  readonly subSequenceNumber?: number;
}

/** The options that `kinesisSender` and `kinesisBatcher` share. */
export interface StreamOptions {
  /** Your client. batchline neither configures nor destroys it. */
  readonly client: Pick<KinesisClient, 'send'>;
  /** The stream's name or ARN. */
  readonly stream: string;
  /** Most bytes in a record, data and key together. Default: 1 MiB, or `maxRequestBytes` if less. */
  readonly maxRecordBytes?: number | undefined;
  /** Most bytes in a call. Default: 5 MiB, or `maxRecordBytes` if more. */
  readonly maxRequestBytes?: number | undefined;
  /** Packs records in the KPL's format, which readers must unpack. Default: `false`. */
  readonly aggregate?: boolean | undefined;
}

/** The options of `kinesisSender`. */
export interface KinesisSenderOptions<T = KinesisRecord> extends StreamOptions {
  /** Makes a record of an item, at each attempt. Default: items are records already. */
  readonly toRecord?: ((item: T) => KinesisRecord) | undefined;
}

/** The options of `kinesisBatcher`: the stream's, and any of a `Batcher` but `process`. */
export interface KinesisBatcherOptions
  extends StreamOptions, Omit<BatcherOptions<KinesisRecord, KinesisReceipt>, 'process'> {
  /** Stores each key's records in the order in which they were accepted. Default: `false`. */
  readonly ordered?: boolean | undefined;
}
