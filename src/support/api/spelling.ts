/** What other libraries call our options. */
const SYNONYMS: Record<string, RegExp> = {
  maxSize: /^(max)?(batch)?(size|items|count|length)$/,
  maxWaitMs: /^(max|flush|batch)?(timeout|interval|delay|wait|time|linger)(ms)?$/,
  attemptTimeoutMs: /^(request)?timeout(ms)?$/,
  process: /^(callback|handler|fn|flush|send|on(batch|flush))$/,
  retry: /^(max)?retries$/,
  attempts: /^(max)?((re)?tries|attempts)$/,
  orderingKey: /^(order)?(key|by)$/,
  partitionBy: /^(group|partition|shard|key|batch)(by|key|fn)$|^(group|partition|key)$/,
  concurrency: /^(max)?(concurrent|concurrency|parallel(ism)?|inflight|workers)$/,
  maxPending: /^(max)?(queue|buffer)(size|length)?$|^(highwatermark|capacity)$/,
  "on('error')": /^(on|handle)(errors?|fail(ure|ed)?)$|^error(handler|callback)$/,
  "on('retry')": /^onretry$/,
  "on('drop')": /^on(drop(ped)?|overflow)$/,
  "on('settled')": /^on(settled?|success|complete|done)$/,
  "on('close')": /^onclosed?$/,
};

/** What a `Batcher` has as events, where other libraries have options. */
export const LISTENERS = Object.keys(SYNONYMS).filter((name) => name.startsWith('on('));

/** The names that someone who wrote `given` may have meant. */
export function probablyMeant(given: string, names: readonly string[]): string[] {
  const word = given.toLowerCase().replace(/[_-]/g, '');
  const synonyms = names.filter((name) => SYNONYMS[name]?.test(word));
  return synonyms.length > 0 ? synonyms : names.filter((name) => isNear(word, name.toLowerCase()));
}

/** Whether they differ in one place, by two letters at most: a slip of the hand, or a missing unit. */
function isNear(a: string, b: string): boolean {
  const shorter = Math.min(a.length, b.length);
  let [start, end] = [0, 0];
  while (start < shorter && a[start] === b[start]) start++;
  while (start + end < shorter && a.at(-1 - end) === b.at(-1 - end)) end++;
  return start + end >= Math.max(3, Math.max(a.length, b.length) - 2);
}
