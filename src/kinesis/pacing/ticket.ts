import { withVerdicts } from '../../batcher/extension/internal.js';
import type { Ending, Ticket } from '../../batcher/extension/gate.js';
import type { Verdict } from '../../batcher/outcome.js';
import type { Contents } from '../../queue/contents.js';
import { propertyOf } from '../../support/errors/thrown.js';
import { now } from '../../support/runtime.js';
import { isCallError } from '../errors.js';
import { isReceipt, type PutResult, type Sent } from '../send/put.js';
import type { Writer } from '../send/writer.js';
import type { ShardMap } from '../shards/map.js';
import { TimeBudget } from '../shards/time-budget.js';
import type { KinesisRecord } from '../types.js';
import type { LinkWindow, CallEnd } from './link-window.js';
import type { Note, ShardPaces } from './shard-paces.js';

/** The objects and settings that all of one producer's `PutRecords` calls share. */
export interface Issuer {
  readonly writer: Writer;
  readonly link: LinkWindow;
  readonly shards: ShardPaces;
  readonly attemptTimeoutMs: number;
  /** Aborts when the batcher closes. */
  readonly closed: AbortSignal;
  wake(): void;
}

/**
 * Permission for one `PutRecords` call. The ticket also makes the call, because pacing needs to see
 * the replies.
 */
export class KinesisTicket implements Ticket<KinesisRecord> {
  readonly #issuer: Issuer;
  readonly #map: ShardMap | undefined;
  readonly #verdicts = new Map<Error, Verdict>();
  #contents!: Contents<KinesisRecord>;
  #endCall!: (ending: CallEnd) => void;
  #sentAt = 0;

  /** `map` assigns the records to shards for aggregation. Without `map`, nothing is aggregated. */
  constructor(issuer: Issuer, map: ShardMap | undefined) {
    this.#issuer = issuer;
    this.#map = map;
  }

  start(contents: Contents<KinesisRecord>): void {
    this.#contents = contents;
    this.#sentAt = now();
    this.#endCall = this.#issuer.link.begin(contents.bytes);
  }

  /**
   * Sends the records, and returns a receipt or an error for each. A record that did not fit in the
   * call, or must be resent after resharding, gets an error marked `isUnsent`. The batcher sends
   * such a record again at once.
   */
  readonly send = async (items: KinesisRecord[], signal: AbortSignal): Promise<PutResult[]> => {
    const { writer, attemptTimeoutMs, closed } = this.#issuer;
    const contents = this.#contents;
    const entries = contents.isItemised ? contents.entries() : undefined;
    const routeAt = (index: number) => (entries?.[index]?.note as Note | undefined)?.route;
    const { records, outcomes } = writer.prepare(items, (item) => item, routeAt);
    const budget = new TimeBudget(attemptTimeoutMs, signal, closed);
    const noteReplies = (call: readonly Sent[]) => this.#noteReplies(call);
    const unsent = await writer.send(records, outcomes, {
      map: this.#map,
      budget,
      signal,
      noteReplies,
    });
    if (unsent.length > 0) {
      const error = new Error('The record could not be stored where readers would find it');
      this.#verdicts.set(error, { isUnsent: true });
      for (const { index } of unsent) outcomes[index] = error;
    }
    // Save each failed record's route (its keys and their hash) for the retry, so that the key is
    // hashed only once. The route of a record with no key is not saved. That record gets a newly
    // generated key, which may lead to a less busy shard.
    for (const { index, route } of signal.aborted ? [] : records) {
      if (isReceipt(outcomes[index]!)) continue;
      const note: Note = { route: route.isKeyed || route.explicitHashKey ? route : undefined };
      contents.entries()[index]!.note = note;
    }
    return withVerdicts(outcomes, (error) => ({
      ...this.#verdicts.get(error),
      isJoint: isCallError(error),
    }));
  };

  /**
   * Called when the attempt ends, to stop counting the call's bytes as in flight. This is needed
   * when no reply has arrived, as when the client is slow to abort after a timeout. If a reply has
   * arrived, `#noteReplies` has already called `#endCall`, and calling it again does nothing.
   */
  end({ isTimeout }: Ending): void {
    this.#endCall(isTimeout ? 'timed out' : 'failed');
  }

  /**
   * Called as soon as Kinesis replies, before any wait for a new list of shards. Stops counting the
   * call's bytes as in flight, so that other calls can start, and updates the shards' rates.
   */
  #noteReplies(call: readonly Sent[]): void {
    this.#endCall(endingOf(call));
    this.#issuer.wake();
    this.#issuer.shards.noteReplies(call, this.#sentAt, this.#issuer.closed, this.#verdicts);
  }
}

function endingOf(call: readonly Sent[]): CallEnd {
  const error = call.find(({ reply }) => isCallError(reply))?.reply;
  if (!error) return call.length > 0 ? 'answered' : 'failed';
  // A `TimeoutError` comes from a timeout that is configured on the SDK client.
  return propertyOf(error, 'name') === 'TimeoutError' ? 'timed out' : 'failed';
}
