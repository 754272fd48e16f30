// Stands in for a KinesisClient: a link, a stream behind it, and a scenario's faults.

import { THROTTLED } from '../proxy.js';
import { quickRandom } from './clock.js';
import { deaggregate } from './kcl.js';
import { BASE64, Link } from './link.js';
import { isReshard } from './scenario.js';
import { covers, hashKeyOf, MiB, Stream } from './stream.js';

// Under Jest each look-up of a global is slow.
const { performance } = globalThis;

const refusal = (name, httpStatusCode) =>
  Object.assign(new Error(name), { name, $metadata: { httpStatusCode } });

export class Service {
  /** Each PutRecords call: `{ at, items, bytes, throttled, signal, isAnswered }`. */
  calls = [];
  stream;
  #scenario;
  #records;
  #link;
  #random;
  #stored = 0;
  /** Each listing that reached the producer: `{ at, Shards }`. */
  listings = [];

  /** `records` are the producer's, by the number that their data starts with. Their fates are noted on them. */
  constructor(scenario, records) {
    const { shards, limits, bandwidth, seed, faults } = scenario;
    this.stream = new Stream(shards, limits, faults.filter(isReshard));
    this.#scenario = scenario;
    this.#records = records;
    this.#link = new Link(bandwidth);
    this.#random = quickRandom(seed + 1);
  }

  send({ input, constructor }, { abortSignal: signal } = {}) {
    return new Promise((resolve, reject) => {
      const abort = () => (
        leaveLink?.(),
        reject(Object.assign(new Error('Aborted'), { name: 'AbortError' }))
      );
      if (signal?.aborted) return reject(signal.reason);
      signal?.addEventListener('abort', abort);
      const call = input.Records && this.#noteCall(input.Records, signal);
      const halfway = this.#scenario.roundTripMs / 2;
      const arrive = () => {
        const reply = call ? this.#put(call, input.Records) : this.#lookUp(constructor.name);
        if (!reply) return;
        setTimeout(() => {
          signal?.removeEventListener('abort', abort);
          if (call && !signal?.aborted)
            Object.assign(call, { endedAt: performance.now(), isAnswered: !!reply.Records });
          if (reply.Shards) this.listings.push({ at: performance.now(), ...reply });
          (reply instanceof Error ? reject : resolve)(reply);
        }, halfway);
      };
      const leaveLink = this.#link.carry((call?.wireBytes ?? 0) * BASE64, () =>
        setTimeout(arrive, halfway),
      );
    });
  }

  #noteCall(wires, signal) {
    const call = {
      at: performance.now(),
      items: 0,
      bytes: 0,
      wireBytes: 0,
      throttled: 0,
      signal,
      isAnswered: false,
    };
    call.parts = wires.map(({ Data, PartitionKey }) => {
      const members = deaggregate(Data);
      call.wireBytes += Data.length + PartitionKey.length;
      const records = (members ?? [{ data: Data }]).map(
        ({ data }) => this.#records[data.readUInt32LE(0)],
      );
      for (const record of records) {
        record.sends.push(call);
        call.items++;
        call.bytes += record.bytes;
      }
      return { members, records };
    });
    this.calls.push(call);
    return call;
  }

  /** The fault of this kind that is on now, for this shard if it is one that picks a shard. */
  #fault(kind, shard) {
    const time = performance.now();
    return this.#scenario.faults.find(
      (fault) =>
        fault.kind === kind &&
        fault.from <= time &&
        time < fault.until &&
        (!fault.isOneShard || shard === this.stream.open.at(-1)),
    );
  }

  #strikes(kind, shard) {
    const fault = this.#fault(kind, shard);
    return !!fault && this.#random() < (fault.part ?? 1);
  }

  #lookUp(command) {
    if (this.#fault('look-ups denied')) return refusal('AccessDeniedException', 400);
    if (this.#fault('look-ups throttled')) return refusal('LimitExceededException', 400);
    if (command === 'ListShardsCommand') return { Shards: this.stream.list() };
    const RecordDistributionStrategy = this.#fault('AUTO') ? 'AUTO' : 'USER_PARTITION_KEY';
    return {
      StreamDescriptionSummary: this.#scenario.isOldSdk ? {} : { RecordDistributionStrategy },
    };
  }

  #put(call, wires) {
    const { parts } = call;
    call.parts = undefined;
    if (wires.length > 500 || call.wireBytes > 10 * MiB) return refusal('ValidationException', 400);
    if (this.#strikes('hang')) return undefined;
    if (this.#strikes('500')) return refusal('InternalFailure', 500);
    const Records = Array(wires.length);
    // The service promises no order within a call.
    const order = wires.map((_, index) => index);
    for (let left = order.length; left > 0; left--) {
      const pick = Math.floor(this.#random() * left);
      const index = order[pick];
      order[pick] = order[left - 1];
      Records[index] = this.#store(call, wires[index], parts[index]);
    }
    return this.#strikes('lost answer') ? undefined : { Records };
  }

  #store(call, { Data, PartitionKey, ExplicitHashKey }, { members, records }) {
    const isAuto = !!this.#fault('AUTO');
    const key = members
      ? hashKeyOf(PartitionKey, ExplicitHashKey)
      : (records[0].hashKey ?? hashKeyOf(PartitionKey));
    const shard = isAuto ? this.stream.nextShard() : this.stream.shardOf(key);
    const throttle = this.#fault('throttle', shard);
    const share = (1 - this.#scenario.rival) * (throttle && !throttle.part ? throttle.share : 1);
    const ErrorCode =
      (this.#strikes('InternalFailure', shard) && 'InternalFailure') ||
      (throttle?.part && this.#strikes('throttle', shard) && THROTTLED) ||
      this.stream.admit(shard, Data.length + PartitionKey.length, share);
    if (ErrorCode === THROTTLED) call.throttled += records.length;
    if (ErrorCode) return { ErrorCode, ErrorMessage: shard.id };

    // The KCL drops an aggregate whole if any of its records belongs to another shard.
    const isRead = (members ?? []).every(({ partitionKey }, index) =>
      covers(shard, records[index].hashKey ?? hashKeyOf(partitionKey)),
    );
    call.hasStrays ||= !isRead;
    const aggregate = members && { shardId: shard.id, isAuto };
    for (const record of records) {
      const copy = { at: performance.now(), position: this.#stored++, call, aggregate };
      if (isRead) record.copies.push(copy);
      else record.discarded++;
    }
    return { ShardId: shard.id, SequenceNumber: `${this.#stored}` };
  }
}
