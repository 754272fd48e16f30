import type { KinesisClient } from '@aws-sdk/client-kinesis';
import type { AwsBatcherOptions } from '../aws/options.js';

/** One record to write to a Kinesis stream. */
export interface KinesisRecord {
  /**
   * The payload. A string is sent as UTF-8. Bytes are not copied, so do not change them until the
   * record is delivered.
   */
  readonly data: string | Uint8Array;
  /**
   * A key of 1 to 256 characters, whose MD5 hash picks the shard. Default: a key that spreads
   * records evenly over the shards.
   */
  readonly partitionKey?: string | undefined;
  /** A decimal number below 2¹²⁸ that picks the shard in place of the key's hash. Default: none. */
  readonly explicitHashKey?: string | undefined;
}

/** Where a record was stored. */
export interface KinesisReceipt {
  /** The shard that holds the record. */
  readonly shardId: string;
  /**
   * The record's sequence number. With `aggregate`, many records are packed into one Kinesis record
   * (an aggregate), and they all have the same sequence number.
   */
  readonly sequenceNumber: string;
  /** The record's position in its aggregate, from 0. Absent if the record was not aggregated. */
  readonly subSequenceNumber?: number;
}

/** The options that `kinesisSender` and `kinesisBatcher` share. */
export interface StreamOptions {
  /** Your `KinesisClient`. batchline neither configures nor destroys it. */
  readonly client: Pick<KinesisClient, 'send'>;
  /** The stream's name or ARN. */
  readonly stream: string;
  /**
   * The most bytes in a record, data and key together. Default: 1 MiB, or `maxRequestBytes` if that
   * is less.
   */
  readonly maxRecordBytes?: number | undefined;
  /**
   * The most bytes in one `PutRecords` call. Default: 5 MiB, or `maxRecordBytes` if that is more.
   */
  readonly maxRequestBytes?: number | undefined;
  /**
   * Packs many records into one, in the format of the Kinesis Producer Library (KPL). The stream's
   * readers must unpack the records. Default: `false`.
   */
  readonly aggregate?: boolean | undefined;
}

/** The options of `kinesisSender`. */
export interface KinesisSenderOptions<T = KinesisRecord> extends StreamOptions {
  /** Converts an item to a record. Called at each attempt. Default: each item must be a record. */
  readonly toRecord?: ((item: T) => KinesisRecord) | undefined;
}

type Shared = AwsBatcherOptions<KinesisRecord, KinesisReceipt>;

/** The options of `kinesisBatcher`: the stream's, and every `Batcher` option except `process`. */
export interface KinesisBatcherOptions extends StreamOptions, Shared {
  /**
   * If `true`, records with the same partition key are written to the stream in the order they were
   * added. Default: `false`.
   */
  readonly ordered?: boolean | undefined;
  /**
   * The most records in a batch, or a function that returns this limit for a partition. Default:
   * 500, or 5,000 with `aggregate`.
   */
  readonly maxSize?: Shared['maxSize'];
  /** The most bytes in a batch. Default: `maxRequestBytes`, which is normally 5 MiB. */
  readonly maxBytes?: Shared['maxBytes'];
  /**
   * Returns a record's key, or `undefined` for a record that needs no order. Records with the same
   * key are sent one at a time, in order. This option cannot be used with `ordered` or
   * `partitionBy`. Default: none, or the partition key with `ordered`.
   */
  readonly orderingKey?: Shared['orderingKey'];
  /** `true` is refused, because a Kinesis batcher paces itself for each shard. Default: `false`. */
  readonly adaptive?: Shared['adaptive'];
}
