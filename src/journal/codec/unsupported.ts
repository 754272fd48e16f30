// Finds the part of an item that the default codec would change, or could not read back.

import { isProxy } from 'node:util/types';
import { isError } from '../../support/errors/thrown.js';
import { classOf, hasLostProperties, isSupportedClass } from './classes.js';

/**
 * The deepest nesting that an item may have. `node:v8` deserializes recursively, and overflows the
 * stack at about 1,900 levels.
 */
const MAX_DEPTH = 1500;
const MAX_PATH_STEPS = 8;
const MAX_KEY_LENGTH = 40;

/**
 * Describes, for an error message, a part of an item that cannot be stored. The text may include
 * the item's keys, but never its values.
 */
export interface Unsupported {
  readonly what: string;
  readonly path: string;
  readonly cure: string;
}

type Problem = Omit<Unsupported, 'path'>;
type Check = (value: object, className: string) => Problem | undefined;

export function findUnsupported(item: unknown): Unsupported | undefined {
  return find(item, checkObject);
}

/**
 * Finds a `Proxy` in the item. This search is too slow to run for every item, so it runs only after
 * serializing has failed.
 */
export function findProxy(item: unknown): Unsupported | undefined {
  const problem = { what: 'a proxy', cure: 'copy it into a plain object' };
  return find(item, (value) => (isProxy(value) ? problem : undefined));
}

function checkObject(value: object, className: string): Problem | undefined {
  if (!isSupportedClass(className)) {
    const cure = isError(value)
      ? 'copy its name, message and stack into a plain object'
      : 'convert it to a string or a plain object';
    return { what: `an instance of ${className}`, cure };
  }
  if (!hasLostProperties(value, className)) return undefined;
  const what = `a symbol as a key, or extra properties on a ${className}`;
  return { what, cure: 'copy it without them' };
}

function find(item: unknown, check: Check): Unsupported | undefined {
  const seen = new Set<object>();
  /** The path from the item to the problem. Steps are added as the recursion returns. */
  const steps: string[] = [];

  // Visits objects depth first and only once each, as `node:v8` does. So an object that is
  // referenced twice has the same depth here as in `node:v8`.
  function visit(value: unknown, depth: number): Problem | undefined {
    if (typeof value === 'function' || typeof value === 'symbol') {
      return { what: `a ${typeof value}`, cure: 'leave it out' };
    }
    if (typeof value !== 'object' || value === null || seen.has(value)) return undefined;
    if (depth > MAX_DEPTH) {
      return { what: `data nested more than ${MAX_DEPTH} deep`, cure: 'flatten it' };
    }
    seen.add(value);
    const className = classOf(value);
    let problem = check(value, className);
    const parts = problem ? [] : partsOf(value, className);
    for (let index = 0; index < parts.length && !problem; index++) {
      problem = visit(parts[index], depth + 1);
      if (problem) steps.unshift(stepTo(value, className, index));
    }
    return problem;
  }

  const problem = visit(item, 1);
  if (!problem) return undefined;
  const ellipsis = steps.length > MAX_PATH_STEPS ? '…' : '';
  return { ...problem, path: `item${steps.slice(0, MAX_PATH_STEPS).join('')}${ellipsis}` };
}

function partsOf(value: object, className: string): unknown[] {
  if (className === 'Map') return [...(value as Map<unknown, unknown>)].flat();
  if (className === 'Set') return [...(value as Set<unknown>)];
  return ArrayBuffer.isView(value) ? [] : Object.values(value);
}

/**
 * Returns the piece of a property path, such as `.name` or `[3]`, that selects
 * `partsOf(value)[index]` from `value`. The path is shown in an error message.
 */
function stepTo(value: object, className: string, index: number): string {
  if (className === 'Map') return `.${index % 2 ? 'values' : 'keys'}()[${Math.floor(index / 2)}]`;
  if (className === 'Set') return `.values()[${index}]`;
  const key = (Object.keys(value)[index] ?? '').slice(0, MAX_KEY_LENGTH);
  if (/^[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
  return `[${/^\d+$/.test(key) ? key : JSON.stringify(key)}]`;
}
