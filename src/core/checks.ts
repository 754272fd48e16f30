/** Throws an error that names the option, the rule and the value, unless the value is good. */
export type Check = (value: unknown, name: string) => void;

/** A check for every option of `O`. */
export type Checks<O> = Record<keyof O, Check>;

/** Timers fire at once when given more than this. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

function show(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value ? 'an object' : String(value);
}

/** Names a value that may be part of an item, and so must stay out of messages. */
export function showPrivate(value: unknown): string {
  return typeof value === 'string' ? 'a string' : show(value);
}

export function rule(text: string, isGood: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!isGood(value)) throw new TypeError(`${name} must be ${text}; got ${show(value)}`);
  };
}

export function numberRule(text: string, isGood: (value: number) => boolean): Check {
  return (value, name) => {
    const isNumber = typeof value === 'number';
    if (isNumber && isGood(value)) return;
    throw new (isNumber ? RangeError : TypeError)(`${name} must be ${text}; got ${show(value)}`);
  };
}

export function oneOf(...choices: unknown[]): Check {
  return rule(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value));
}

export function wholeNumber(least: number): Check {
  return numberRule(
    `a whole number from ${least}, or Infinity`,
    (value) => value >= least && Math.floor(value) === value,
  );
}

const isDelay = (value: number) => value >= 0 && value <= MAX_DELAY_MS;

export const count = wholeNumber(1);
export const finiteDelay = numberRule(`from 0 to ${MAX_DELAY_MS} ms`, isDelay);
export const delay = numberRule(
  `from 0 to ${MAX_DELAY_MS} ms, or Infinity`,
  (value) => isDelay(value) || value === Infinity,
);
export const span = numberRule(
  `above 0 and at most ${MAX_DELAY_MS} ms`,
  (value) => value > 0 && isDelay(value),
);
export const callback = rule('a function', (value) => typeof value === 'function');
export const text = rule('a string', (value) => typeof value === 'string');
export const abortSignal = rule('an AbortSignal', (value) => {
  const signal = value as Partial<AbortSignal> | null;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
});

const object = rule(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);

/** Checks an options object. Its `name` is empty at the top level. */
export function shape(checks: Record<string, Check>, required: readonly string[] = []): Check {
  return (value, name) => {
    object(value, name || 'options');
    const options = value as Record<string, unknown>;
    const prefix = name && `${name}.`;
    for (const key of Object.keys(options)) {
      if (Object.hasOwn(checks, key)) continue;
      const known = Object.keys(checks).join(', ');
      throw new TypeError(`${prefix}${key} is not an option (${known}); got ${show(options[key])}`);
    }
    for (const key in checks) {
      const option = options[key];
      if (option !== undefined || required.includes(key)) checks[key]!(option, prefix + key);
    }
  };
}
