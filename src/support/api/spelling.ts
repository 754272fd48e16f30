/** For each of our options and events, a pattern that matches the names other libraries give it. */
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

/**
 * The listeners, such as `on('error')`, to suggest when a user passes an option such as `onError`.
 * Other libraries take these callbacks as options, but a `Batcher` emits events.
 */
export const LISTENERS = Object.keys(SYNONYMS).filter((name) => name.startsWith('on('));

/** The most letters in which a misspelling differs from the right name. */
const MAX_WRONG_LETTERS = 2;
/** A word counts as a misspelling of a name only if at least this many of its letters match. */
const MIN_RIGHT_LETTERS = 3;
/**
 * A name of this length or less resembles unrelated words, as `batch` resembles `fetch` and
 * `match`. For such a name, `misspeltName` also requires the first letter to match.
 */
const SHORT_NAME_LETTERS = 5;

/**
 * Returns the `names` that a user may have meant by the unknown option `given`. It looks for
 * synonyms first, and for similar spellings only if there is no synonym.
 */
export function probablyMeant(given: string, names: readonly string[]): string[] {
  const word = normalise(given);
  const synonyms = names.filter((name) => SYNONYMS[name]?.test(word));
  return synonyms.length > 0 ? synonyms : names.filter((name) => isNear(word, name.toLowerCase()));
}

/**
 * If `given` looks like a misspelling of one of `names`, returns that name. This test is stricter
 * than `probablyMeant`. It is used on options objects that may also hold the user's own keys, and
 * those keys must not be taken for misspellings.
 */
export function misspeltName(given: string, names: readonly string[]): string | undefined {
  const word = normalise(given);
  return names.find(
    (name) =>
      isNear(word, name.toLowerCase()) && (name.length > SHORT_NAME_LETTERS || word[0] === name[0]),
  );
}

function normalise(given: string): string {
  return given.toLowerCase().replace(/[_-]/g, '');
}

/** Whether two words differ in only one place, as with a typing mistake or a missing unit. */
function isNear(a: string, b: string): boolean {
  const shorter = Math.min(a.length, b.length);
  const longer = Math.max(a.length, b.length);
  let prefix = 0;
  while (prefix < shorter && a[prefix] === b[prefix]) prefix++;
  let suffix = 0;
  while (prefix + suffix < shorter && a.at(-1 - suffix) === b.at(-1 - suffix)) suffix++;
  return prefix + suffix >= Math.max(MIN_RIGHT_LETTERS, longer - MAX_WRONG_LETTERS);
}
