import { isUint8Array } from 'node:util/types';
import type { PartitionKey } from '../support/api/types.js';
import { kindOf } from '../support/errors/thrown.js';
import { canonicalNumber, isNumeric } from './number.js';

/** The attributes of a DynamoDB item, or of its key. */
export type Attributes = Record<string, unknown>;

/** The most bytes in a partition key (index 0), and in a sort key (index 1). */
const MAX_BYTES = [2048, 1024];
/**
 * Matches an unpaired surrogate, which a key must not contain. UTF-8 cannot encode such a
 * character, so two different keys could reach DynamoDB as the same key.
 */
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Validates and compares the values of a table's primary key. */
export class PrimaryKey {
  readonly #names: readonly string[];

  constructor(names: readonly string[]) {
    this.#names = [...names];
  }

  /**
   * Throws if a key attribute is missing or invalid. The error names the attribute, not its value.
   */
  check(attributes: Attributes): void {
    this.#names.forEach((name, index) => {
      // The client sends only an object's own enumerable properties.
      const isSent = Object.prototype.propertyIsEnumerable.call(attributes, name);
      const flaw = flawOf(isSent ? attributes[name] : undefined, MAX_BYTES[index]!);
      if (flaw) throw new TypeError(`A write's key attribute '${name}' must ${flaw}`);
    });
  }

  checkIsAlone(attributes: Attributes): void {
    const isExtra = (name: string) => !this.#names.includes(name) && attributes[name] !== undefined;
    if (!Object.keys(attributes).some(isExtra)) return;
    throw new TypeError(`A write's delete must hold only the key: ${this.#names.join(' and ')}`);
  }

  /**
   * Returns the key's value. For a key with two attributes, returns both values as a JSON array.
   */
  orderingKeyOf(attributes: Attributes): PartitionKey {
    const parts = this.#names.map((name) => partOf(attributes[name]));
    return parts.length === 1 ? parts[0]! : JSON.stringify(parts);
  }

  /** Whether `copy`, an item in DynamoDB's reply, could have the same key as the item `sent`. */
  matches(sent: Attributes, copy: Attributes): boolean {
    return this.#names.every((name) => readsBackAs(sent[name], unwrap(copy[name])));
  }
}

function flawOf(value: unknown, maxBytes: number): string | undefined {
  if (isNumeric(value)) return undefined;
  const isText = typeof value === 'string';
  if (!isText && !isUint8Array(value)) {
    return `be a string, a number or a Uint8Array; got ${kindOf(value)}`;
  }
  const bytes = Buffer.byteLength(value);
  if (bytes < 1 || bytes > maxBytes) return `have 1 to ${maxBytes} bytes; got ${bytes}`;
  return isText && LONE_SURROGATE.test(value) ? 'not hold half of a surrogate pair' : undefined;
}

/**
 * Converts a key attribute's value to a string or number that can be compared with `===`. Bytes and
 * their base64 text give the same result. That is harmless, because a table allows only one type
 * for each key attribute.
 */
function partOf(value: unknown): PartitionKey | undefined {
  if (typeof value === 'string') return value;
  if (!isUint8Array(value)) return canonicalNumber(value);
  return Buffer.from(value).toString('base64');
}

/**
 * Extracts the value from DynamoDB's form, such as `{ N: '1' }`. A value that a wrapper around the
 * client has already unmarshalled is returned unchanged.
 */
function unwrap(value: unknown): unknown {
  const { S, N, B } = (value ?? {}) as Attributes;
  return S ?? N ?? B ?? value;
}

function readsBackAs(sent: unknown, copy: unknown): boolean {
  if (!isNumeric(sent)) return partOf(sent) === partOf(copy);
  // `copy` is the key value in DynamoDB's reply. If it is a JavaScript number, the client may have
  // rounded it. So round the sent value in the same way before comparing. Several sent keys may
  // then match one reply, and all those writes are retried.
  if (typeof copy === 'number') return Number(String(sent)) === copy;
  // Otherwise the copy is a string of digits, or a value whose `toString()` gives the number.
  return canonicalNumber(sent) === canonicalNumber(copy);
}
