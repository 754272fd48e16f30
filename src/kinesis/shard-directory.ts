import {
  DescribeStreamSummaryCommand,
  ListShardsCommand,
  type ListShardsInput,
  type Shard,
} from '@aws-sdk/client-kinesis';
import { isError, messageOf } from '../support/thrown.js';
import { now } from '../support/runtime.js';
import { warn } from '../support/warn.js';
import { ShardMap } from './shard-map.js';
import type { Target } from './target.js';

/** Replies reveal a split or merge. Only age reveals a stream made anew under the same name. */
const MAX_AGE_MS = 60_000;
const FIRST_RETRY_MS = 1000;
/** Half the default attempt timeout, so that the attempt that waited can still send. */
const CALL_TIMEOUT_MS = 5000;

/** Keeps a shard map fresh, with one look-up at a time. It has none while aggregating is unsafe. */
export class ShardDirectory {
  readonly #target: Target;
  #map: ShardMap | undefined;
  #loading: Promise<void> | undefined;
  #staleAt: number | undefined;
  #retryMs = FIRST_RETRY_MS;
  #warned = false;

  constructor(target: Target) {
    this.#target = target;
  }

  /** Waits for the first look-up alone. Later ones run beside the sends. */
  async current(): Promise<ShardMap | undefined> {
    if (this.#staleAt === undefined) await this.#load();
    else if (now() >= this.#staleAt) void this.#load();
    return this.#map;
  }

  /** A map newer than one that has proved wrong. */
  async replace(wrong: ShardMap): Promise<ShardMap | undefined> {
    if (this.#map === wrong) await this.#load();
    return this.#map;
  }

  #load(): Promise<void> {
    return (this.#loading ??= fetchMap(this.#target)
      .then(
        (map) => {
          this.#keep(map, MAX_AGE_MS);
          this.#retryMs = FIRST_RETRY_MS;
        },
        (error: unknown) => {
          this.#keep(undefined, this.#retryMs);
          this.#retryMs = Math.min(this.#retryMs * 2, MAX_AGE_MS);
          this.#warnOnce(error);
        },
      )
      .finally(() => (this.#loading = undefined)));
  }

  #keep(map: ShardMap | undefined, forMs: number): void {
    this.#map = map;
    this.#staleAt = now() + forMs;
  }

  #warnOnce(error: unknown): void {
    if (this.#warned) return;
    this.#warned = true;
    const [stream] = Object.values(this.#target.stream);
    const cause = `${isError(error) ? error.name : 'Error'}: ${messageOf(error)}`;
    warn(
      `Sending records to ${stream} unaggregated. Aggregation needs kinesis:ListShards, ` +
        `kinesis:DescribeStreamSummary and a stream that routes by key. ${cause}`,
    );
  }
}

async function fetchMap({ client, stream }: Target): Promise<ShardMap> {
  const limit = () => ({ abortSignal: AbortSignal.timeout(CALL_TIMEOUT_MS) });
  const described = await client.send(new DescribeStreamSummaryCommand(stream), limit());
  const summary: { RecordDistributionStrategy?: string } | undefined =
    described.StreamDescriptionSummary;
  if (summary?.RecordDistributionStrategy === 'AUTO') {
    throw new Error('its distribution strategy is AUTO, which ignores keys');
  }
  const shards: Shard[] = [];
  for (let input: ListShardsInput | undefined = stream; input;) {
    const page: { Shards?: Shard[]; NextToken?: string } = await client.send(
      new ListShardsCommand(input),
      limit(),
    );
    shards.push(...(page.Shards ?? []));
    // The service refuses a stream name beside a token.
    input = page.NextToken ? { NextToken: page.NextToken } : undefined;
  }
  return new ShardMap(shards);
}
