import { hash } from 'node:crypto';

/** Like `Math.random`, but the same for the same seed. */
export function seeded(seed) {
  let count = 0;
  return () => hash('md5', `${seed} ${count++}`, 'buffer').readUInt32BE() / 2 ** 32;
}

export function shuffled(values, random) {
  return values
    .map((value) => [random(), value])
    .sort(([a], [b]) => a - b)
    .map(([, value]) => value);
}
