import {
  DescribeStreamSummaryCommand,
  ListShardsCommand,
  type ListShardsInput,
  type ListShardsOutput,
  type Shard,
} from '@aws-sdk/client-kinesis';
import { afterUnlessExiting, now } from '../../support/runtime.js';
import { watch } from '../../support/async/watch.js';
import type { Target } from '../target.js';
import { ShardMap } from './map.js';

const CALL_TIMEOUT_MS = 10_000;

/** Makes a call, and aborts it after `CALL_TIMEOUT_MS` or when `closed` aborts. */
async function limited<V>(
  closed: AbortSignal | undefined,
  call: (options: { abortSignal: AbortSignal }) => Promise<V>,
): Promise<V> {
  const controller = new AbortController();
  const unwatch = watch({ signal: closed }, () => controller.abort());
  // This timeout does not keep the Node.js process alive, so a background look-up's timer never
  // delays an exit. If records are waiting for the look-up, the timer in `TimeBudget.wait` keeps
  // the process alive.
  const cancelTimer = afterUnlessExiting(CALL_TIMEOUT_MS, () => controller.abort());
  controller.signal.addEventListener('abort', cancelTimer);
  try {
    return await call({ abortSignal: controller.signal });
  } finally {
    unwatch();
    cancelTimer();
  }
}

/**
 * Whether the stream's distribution strategy is `AUTO`, in which Kinesis ignores partition keys
 * when it chooses a record's shard.
 */
export async function ignoresKeys(
  { client, stream }: Target,
  closed?: AbortSignal,
): Promise<boolean> {
  const command = new DescribeStreamSummaryCommand(stream);
  const reply = await limited(closed, (options) => client.send(command, options));
  // The type is written out here, because older SDKs do not declare this field.
  const summary: { RecordDistributionStrategy?: string } | undefined =
    reply.StreamDescriptionSummary;
  return summary?.RecordDistributionStrategy === 'AUTO';
}

export async function listShards(
  { client, stream }: Target,
  closed?: AbortSignal,
): Promise<ShardMap> {
  const listedAt = now();
  const shards: Shard[] = [];
  let input: ListShardsInput | undefined = stream;
  while (input) {
    const command: ListShardsCommand = new ListShardsCommand(input);
    const page: ListShardsOutput = await limited(closed, (options) =>
      client.send(command, options),
    );
    shards.push(...(page.Shards ?? []));
    // Kinesis refuses a request that has both a stream name and a `NextToken`.
    input = page.NextToken ? { NextToken: page.NextToken } : undefined;
  }
  return new ShardMap(shards, listedAt);
}
