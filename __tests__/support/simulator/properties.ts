// What a producer must do. Each property gives a complaint, or nothing. Which scenarios it is judged
// in is settled when they are drawn.

import { partitionOf, run } from './run.js';
import { isReshard, recoveredAt } from './scenario.js';
import { covers, hashKeyOf, MiB } from './stream.js';

const sum = (values, of) => values.reduce((total, value) => total + of(value), 0);
const storedAt = (record) => record.copies[0]?.at ?? Infinity;
const timeoutOf = ({ options }) => options.attemptTimeoutMs ?? 10_000;
/** A record's part of what a shard takes in a second. */
const weightOf = ({ options }, { bytes }) => Math.max(bytes / MiB, options.aggregate ? 0 : 0.001);

function groupBy(values, keyOf) {
  const groups = new Map();
  for (const value of values) {
    const key = keyOf(value);
    if (key !== undefined) (groups.get(key) ?? groups.set(key, []).get(key)).push(value);
  }
  return groups;
}

/**
 * Whether the producer could not tell that readers get this copy. An aggregate that lands off the shards
 * that were listed as open must be checked against a new listing, in three quarters of the attempt's time.
 */
function isUnverifiable({ scenario, listings }, { call, aggregate }) {
  if (!aggregate || aggregate.isAuto) return !!aggregate;
  const entryIn = (listing) => listing?.Shards.find(({ ShardId }) => ShardId === aggregate.shardId);
  const before = entryIn(listings.findLast(({ at }) => at <= call.at));
  if (before && !before.SequenceNumberRange.EndingSequenceNumber) return false;
  const deadline = call.at + 0.75 * timeoutOf(scenario);
  const isInTime = call.endedAt + 2 * scenario.roundTripMs + 10 < deadline;
  const isWithheld = scenario.faults.some(({ kind, from, listedFrom = from, until }) =>
    kind.startsWith('look-ups') || kind === 'AUTO'
      ? from < deadline && call.at < until
      : from < listedFrom && from < deadline && call.at < listedFrom,
  );
  return !isInTime || isWithheld;
}

function safe(result) {
  const { scenario, records, stats, calls } = result;
  const kept = records.filter(({ isAccepted, failedAt }) => isAccepted && failedAt === undefined);
  const read = kept.filter(({ copies }) => copies.length > 0).length;
  // Those that a journal keeps for the next run are neither delivered nor failed.
  if (read < stats.delivered || kept.length !== stats.delivered + stats.pending) {
    return `${stats.delivered} are delivered, and the KCL reads ${read}`;
  }
  const hasNoCause = (copy) => copy.call.isAnswered && !isUnverifiable(result, copy);
  // A stray aggregate is a duplicate for readers other than the KCL. Each change may cause one.
  const changes = scenario.faults.filter((fault) => isReshard(fault) || fault.kind === 'AUTO');
  for (const { id, copies, discarded, sends } of records) {
    const unanswered = sends.filter(({ isAnswered }) => !isAnswered).length;
    const rechecks = Math.floor((sends.at(-1)?.at - sends[0]?.at || 0) / recheckMsOf(scenario));
    if (discarded > changes.length + unanswered + rechecks)
      return `record ${id} strays ${discarded} times`;
    if (copies.slice(0, -1).some(hasNoCause)) return `record ${id} is stored again for no reason`;
  }
  const keyed = scenario.options.ordered ? kept.filter(({ copies }) => copies.length > 0) : [];
  for (const [key, group] of groupBy(keyed, ({ partitionKey }) => partitionKey)) {
    const positions = group.map(({ copies }) => copies[0].position);
    if (positions.some((position, at) => position < positions[at - 1]))
      return `${key} is out of order`;
  }
  return checkRate(scenario.options.rateLimit, calls) ?? checkStrays(result);
}

/** With an old SDK, only sending again shows whether the stream has been switched back from AUTO. */
const recheckMsOf = ({ isOldSdk }) => (isOldSdk ? 7500 : Infinity);

/** An aggregate that strays is a duplicate for readers other than the KCL, so AUTO must be noticed at once. */
function checkStrays({ scenario, calls }) {
  const switches = scenario.faults.filter(({ kind }) => kind === 'AUTO');
  if (switches.length !== 1) return undefined;
  const strays = calls.filter(
    ({ at, hasStrays }) => hasStrays && at >= switches[0].from && at < switches[0].until,
  );
  const noticedAt = Math.min(...strays.map(({ endedAt }) => endedAt ?? Infinity));
  const late = strays.find(({ at }) => at > noticedAt && at < noticedAt + recheckMsOf(scenario));
  return (
    late && `aggregates still stray at ${late.at} ms, after a receipt showed that at ${noticedAt}`
  );
}

function checkRate({ perMs, ...limits } = {}, calls) {
  for (const [unit, limit] of Object.entries(limits)) {
    const amountOf = (call) => (unit === 'batches' ? 1 : call[unit]);
    let [total, first] = [0, 0];
    for (const call of calls) {
      total += amountOf(call);
      while (calls[first].at <= call.at - perMs) total -= amountOf(calls[first++]);
      if (total > limit) return `${total} ${unit} go in the span up to ${call.at} ms`;
    }
  }
}

function compare(what, ours, theirs, slack) {
  return ours >= 0.9 * theirs - slack
    ? undefined
    : `it stores ${Math.round((100 * ours) / theirs)}% of ${what}`;
}

const storedFrom = (records, from) =>
  records.filter((record) => from <= storedAt(record) && storedAt(record) < Infinity);

/** How much was first stored from a time on. */
function weightStored({ scenario, records }, from) {
  return sum(storedFrom(records, from), (record) => weightOf(scenario, record));
}

/** How much chance can change that: a span's edges cut through calls, and a few records may be much of it. */
function slackOf({ scenario, calls, records }, from) {
  const answered = calls.filter(({ at, isAnswered }) => at >= from && isAnswered);
  const weightOfCall = ({ bytes, items }) =>
    Math.max(bytes / MiB, scenario.options.aggregate ? 0 : items / 1000);
  const largestCall = answered.reduce((most, call) => Math.max(most, weightOfCall(call)), 0);
  const deviation = Math.sqrt(
    sum(storedFrom(records, from), (record) => weightOf(scenario, record) ** 2),
  );
  return Math.min(largestCall, scenario.shards) + 2 * deviation;
}

async function recovers(result, rerun) {
  const { scenario, records } = result;
  const from = recoveredAt(scenario);
  const usual = await rerun('usual');
  const offered = sum(records, (record) => (record.at > from ? weightOf(scenario, record) : 0));
  const expected = Math.min(offered, weightStored(usual, from));
  return compare(
    'what it would with no fault',
    weightStored(result, from),
    expected,
    slackOf(usual, from),
  );
}

async function isolates(result, rerun) {
  const { scenario, records, stream } = result;
  const { trouble } = scenario;
  const usual = await rerun(trouble === 'shard' ? 'usual' : `without the ${trouble}`);
  const hit = trouble === 'shard' ? stream.open.at(-1) : stream.shardOf(hashKeyOf('hot-0'));
  const large = records.filter(({ bytes }) => bytes > MiB);
  // An ordered key waits for its own large records.
  const heldKeys = new Set(scenario.options.ordered ? large.map((it) => it.partitionKey) : []);
  const isHit = ({ bytes, hashKey, partitionKey }) =>
    trouble === 'large records' ? bytes > MiB || heldKeys.has(partitionKey) : covers(hit, hashKey);
  // With no fault to wait for, it starts once the link has been measured.
  const settledAt = Math.max(12_000, 3 * scenario.roundTripMs);
  const from = Math.min(...scenario.faults.map((fault) => fault.from), settledAt);
  const until = Math.max(from + 10_000, ...scenario.faults.map((fault) => fault.until));
  const others = records.filter(
    (record) =>
      record.hashKey !== undefined && !isHit(record) && from <= record.at && record.at < until,
  );
  if (others.length === 0) return 'there are no other records';
  const late = others.filter(
    (record) => storedAt(record) > storedAt(usual.records[record.id]) + 1000,
  );
  if (late.length > others.length / 10)
    return `${late.length} of ${others.length} other records are late`;
}

/** Each time that a record waited to be sent: from when nothing but its turn held it, until it went. */
function waitsOf({ scenario, records }) {
  const lastOfKey = new Map();
  const endOf = (call) => call.endedAt ?? call.at + timeoutOf(scenario);
  return records.flatMap((record) => {
    const { sends, partitionKey, failedAt } = record;
    const previous = scenario.options.ordered && partitionKey && lastOfKey.get(partitionKey);
    lastOfKey.set(partitionKey, Object.assign(record, { previous: previous || undefined }));
    const hasEnded = (other) =>
      other.copies.at(-1)?.call === other.sends.at(-1) && other.sends.at(-1)?.isAnswered;
    const turnAt = !previous
      ? 0
      : (previous.failedAt ?? (hasEnded(previous) ? endOf(previous.sends.at(-1)) : Infinity));
    const times = sends.map(({ at }) => at);
    if (!hasEnded(record) && !(failedAt < scenario.durationMs)) times.push(scenario.durationMs);
    return times.map((until, tries) => {
      const backoffEnd =
        tries > 0 ? endOf(sends[tries - 1]) + Math.min(100 * 2 ** tries, 10_000) : record.at + 100;
      return { record, from: Math.max(backoffEnd, turnAt), until };
    });
  });
}

function fair(result) {
  const { scenario, records, stream } = result;
  const SLACK_MS = 1500;
  // Records over 1 MiB have an allowance of their own.
  const queueOf = (record, shard) =>
    `${shard} ${record.bytes > MiB} ${partitionOf(scenario, record)}`;
  const sent = records
    .filter(({ sends, hashKey }) => sends.length > 0 && hashKey !== undefined)
    .sort((a, b) => a.sends[0].at - b.sends[0].at);
  const shardOf = ({ hashKey }) => (hashKey === undefined ? 'any' : stream.shardOf(hashKey).id);
  const queues = new Map([
    ...groupBy(sent, (record) => queueOf(record, shardOf(record))),
    ...groupBy(sent, (record) => queueOf(record, 'any')),
  ]);
  for (const { record, from, until } of waitsOf(result)) {
    if (!(until - from > 2 * SLACK_MS)) continue;
    const queue = queues.get(queueOf(record, shardOf(record))) ?? [];
    const newer = queue[countBefore(queue, until - SLACK_MS) - 1];
    // A run of one key's records is as old as its first.
    const isInRun =
      scenario.options.ordered &&
      scenario.options.aggregate &&
      newer?.sends[0] === newer?.previous?.sends.find((call) => call === newer.sends[0]);
    if (!isInRun && newer?.at > record.at + 100 && newer.sends[0].at > from + SLACK_MS) {
      return `record ${record.id} waits from ${from} to ${until} ms, and ${newer.id} goes at ${newer.sends[0].at}`;
    }
  }
}

function countBefore(queue, time) {
  let [low, high] = [0, queue.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (queue[middle].sends[0].at < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

async function neverWorseThanNaive(result, rerun) {
  const { scenario } = result;
  const naive = await rerun('naive');
  // The link is measured in a few round trips: at the start, and after calls have timed out.
  const timesOut = result.calls.some(
    ({ at, endedAt }) => !endedAt && at + timeoutOf(scenario) < scenario.durationMs,
  );
  const rampMs =
    3 * scenario.roundTripMs + (timesOut ? 2 * timeoutOf(scenario) + 4 * scenario.roundTripMs : 0);
  const theirs = weightStored(naive, 0);
  const slack = slackOf(naive, 0) + (theirs * rampMs) / scenario.durationMs;
  return compare('what a plain Batcher does', weightStored(result, 0), theirs, slack);
}

const MAX_TIMED_OUT_A_RECORD = 0.25;

/** What pacing is for: under lasting overload, few tries are spent in vain. */
function frugal({ scenario, records, calls }) {
  const from = recoveredAt(scenario);
  const stored = storedFrom(records, from).length;
  const throttled = sum(calls, (call) => (call.at >= from ? call.throttled : 0));
  const timedOut = sum(calls, (call) => {
    const expiry = call.at + timeoutOf(scenario);
    return !call.endedAt && from <= expiry && expiry < scenario.durationMs ? call.items : 0;
  });
  // That is, a full shard is sent at most one and a half times its limit, of which a rival takes its part.
  if (stored + throttled > (1.5 * stored) / (1 - scenario.rival))
    return `${throttled} tries are throttled while ${stored} records are stored`;
  if (timedOut > MAX_TIMED_OUT_A_RECORD * stored)
    return `${timedOut} tries time out while ${stored} records are stored`;
}

/** A record is read when it is checked, measured, paced and packed: a few times for each of those. */
const MAX_LOOKS_FOR_A_STEP = 8;

function cheap({ records }) {
  const looks = sum(records, (record) => record.looks);
  const steps = sum(records, ({ sends, isAccepted }) => sends.length + Number(isAccepted));
  if (looks > MAX_LOOKS_FOR_A_STEP * steps)
    return `each record is looked at ${Math.round(looks / steps)} times a try`;
}

/**
 * Each is judged only in the kinds of scenario that are drawn within its limits, of seven kinds in all.
 *
 * - `safe` (all): the KCL reads what is reported as delivered, order and `rateLimit` hold, and each
 *   duplicate has a known cause.
 * - `cheap` (all): the work for a record does not grow with `concurrency`, keys, shards or backlog.
 * - `fair` (four): no record waits while newer ones keep taking its shard, except during resharding.
 * - `recovers` (three): 30 s and ten round trips after a fault, or 90 s if look-ups failed, it stores
 *   90% of what it would have with none.
 * - `frugal` (two): under lasting overload, a shard is sent at most 1.5 times its limit, and at most
 *   one try times out for four records stored.
 * - `isolates` (one): while one shard is in trouble, nine tenths of the other shards' records are at
 *   most a second later than usual, until the batcher is full.
 * - `neverWorseThanNaive` (one): without `ordered`, it stores 90% of what a plain `Batcher` with
 *   `kinesisSender` does.
 *
 * A long run finds a few misses: of 490 scenarios from seed 100001, one of `recovers` and one of
 * `frugal`. `npm run simulate -- kinesis 1 4711` runs one scenario by its seed.
 */
export const PROPERTIES = { safe, recovers, isolates, fair, neverWorseThanNaive, frugal, cheap };

/** Gives, for each of the scenario's `properties`, a complaint or `undefined`. */
export async function checkProperties(library, scenario) {
  const variants = {
    // The stream has its last shape from the start.
    usual: {
      faults: scenario.faults.flatMap((fault) =>
        isReshard(fault) ? { kind: fault.kind, from: 0 } : fault.until === Infinity ? fault : [],
      ),
    },
    naive: { isNaive: true },
    'without the large records': { omits: ({ bytes }) => bytes > MiB },
    'without the hot key': { omits: ({ partitionKey }) => partitionKey === 'hot-0' },
  };
  const runs = {};
  const rerun = (name) => (runs[name] ??= run(library, { ...scenario, ...variants[name] }));
  const result = await run(library, scenario);
  const complaints = {};
  for (const name of scenario.properties) complaints[name] = await PROPERTIES[name](result, rerun);
  return complaints;
}

/** Words for each property that failed, with all that is needed to run the scenario again. */
export function describeFailures(scenario, complaints) {
  const text = JSON.stringify(scenario, (_, value) => (value === Infinity ? 'Infinity' : value));
  return Object.entries(complaints).flatMap(([name, complaint]) =>
    complaint ? `Seed ${scenario.seed}: ${name}: ${complaint}\n  ${text}` : [],
  );
}
