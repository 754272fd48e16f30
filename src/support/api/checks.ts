import { probablyMeant } from './spelling.js';

/** Throws if the value is invalid. The error names the option, the rule and the value. */
export type Check = (value: unknown, name: string) => void;

/** A check for every option of `O`. */
export type Checks<O> = Record<keyof O, Check>;

/** `setTimeout` fires at once when given a longer delay than this. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

function show(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  return Object(value) === value || typeof value === 'bigint' ? typeof value : String(value);
}

export function refuse(
  name: string,
  rule: string,
  value: unknown,
  Type = TypeError,
  hint = '',
): never {
  throw new Type(`${name} ${rule}; got ${show(value)}${hint}`);
}

export function isName(value: unknown): boolean {
  return typeof value === 'string' && value !== '';
}

export function rule(
  text: string,
  isValid: (value: unknown) => unknown,
  Type?: typeof TypeError,
): Check {
  return (value, name) => {
    if (isValid(value)) return;
    // Numbers and booleans come as text from the environment, and the quotes are easy to miss.
    const isText = typeof value === 'string' && (isValid(1) || isValid(true));
    const hint = isText ? ', which is a string' : '';
    refuse(name, `must be ${text}`, value, typeof value === 'number' ? Type : undefined, hint);
  };
}

/** A number that breaks the rule is a `RangeError`, and anything else a `TypeError`. */
export function numberRule(text: string, isValid: (value: number) => boolean): Check {
  return rule(text, (value) => typeof value === 'number' && isValid(value), RangeError);
}

export function oneOf(...choices: unknown[]): Check {
  return rule(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value));
}

export const count = numberRule(
  'a whole number from 1, or Infinity',
  (value) => value >= 1 && Math.floor(value) === value,
);
export const delay = numberRule(
  `from 0 to ${MAX_DELAY_MS} ms, or Infinity`,
  (value) => (value >= 0 && value <= MAX_DELAY_MS) || value === Infinity,
);
export const callback = rule('a function', (value) => typeof value === 'function');
export const text = rule('a string', (value) => typeof value === 'string');
export const abortSignal = rule('an AbortSignal', (value) => {
  const signal = value as Partial<AbortSignal> | null;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
});

/**
 * Checks an options object. Options that are `undefined` pass. `others` are more names to suggest.
 * `example` is shown for a value that is no object, with that value for its `#` if it is a number.
 */
export function shape(checks: Record<string, Check>, example?: string) {
  return (value: unknown, name?: string, others: readonly string[] = []): void => {
    if (!value || typeof value !== 'object') {
      const form = example?.replace('#', typeof value === 'number' ? `${value}` : '…');
      const hint = form && `. Write ${form}, or leave it out`;
      refuse(name ?? 'options', 'must be an object', value, TypeError, hint);
    }
    const options = value as Record<string, unknown>;
    for (const key in { ...options, ...checks }) {
      const path = name ? `${name}.${key}` : key;
      if (!Object.hasOwn(checks, key)) {
        const meant = probablyMeant(key, [...Object.keys(checks), ...others]).join(' or ');
        throw new TypeError(
          `${path} is not an option; got ${show(options[key])}${meant && `. Did you mean ${meant}?`}`,
        );
      }
      if (options[key] !== undefined) checks[key]!(options[key], path);
    }
  };
}
