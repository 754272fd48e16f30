// Measures an item's size as DynamoDB does. Throws if the client could not marshal the item, or
// DynamoDB could not store it.
//
// The client makes similar checks, but only when it sends the item, which is too late for `add()`
// to throw. The client's error messages also contain the item's values. A test checks that the
// rules here agree with the client's.

import {
  isAnyArrayBuffer,
  isBoxedPrimitive,
  isDate,
  isMap,
  isSet,
  isUint8Array,
} from 'node:util/types';
import { isRecord } from '../aws/values.js';
import type { Attributes } from './key.js';
import { countDigits, isNumeric } from './number.js';

/** The client's `marshallOptions` that decide which values the client accepts. */
export interface MarshallOptions {
  readonly removeUndefinedValues?: boolean;
  readonly convertEmptyValues?: boolean;
  readonly convertClassInstanceToMap?: boolean;
  readonly allowImpreciseNumbers?: boolean;
}

const MAX_DEPTH = 32;
const CONTAINER_BYTES = 3;
const ELEMENT_BYTES = 1;
/** The bytes that DynamoDB counts for a null or a boolean. */
const NULL_BYTES = 1;

export function sizeOfItem(item: Attributes, options: MarshallOptions): number {
  let bytes = 0;
  for (const name of Object.keys(item)) {
    const value = item[name];
    // The client always omits a top-level attribute that is `undefined` or a function.
    if (value === undefined || typeof value === 'function') continue;
    bytes += Buffer.byteLength(name) + sizeOfValue(value, options, 1);
  }
  return bytes;
}

function refuse(what: string, option?: keyof MarshallOptions): never {
  const cure = option ? `. Convert it, or set ${option} in the client's marshallOptions` : '';
  throw new TypeError(`A write holds ${what}${cure}`);
}

function sizeOfValue(value: unknown, options: MarshallOptions, depth: number): number {
  if (typeof value === 'string') return Buffer.byteLength(value);
  if (typeof value === 'boolean' || value === null) return NULL_BYTES;
  if (isNumeric(value)) return sizeOfNumber(value, options);
  if (value === undefined) refuse('undefined in a list or map', 'removeUndefinedValues');
  if (typeof value !== 'object') refuse(`a ${typeof value}, which DynamoDB cannot store`);
  if (isUint8Array(value)) return value.length;
  // The client treats these other binary types as binary data, but cannot send them: it either
  // throws, or silently sends an empty value.
  if (ArrayBuffer.isView(value) || isAnyArrayBuffer(value) || value instanceof Blob) {
    refuse('bytes that are not in a Uint8Array. Convert them, with Buffer.from() for example');
  }
  if (isBoxedPrimitive(value)) return sizeOfValue(value.valueOf(), options, depth);
  if (isSet(value)) return sizeOfSet(value, options);
  if (depth > MAX_DEPTH) refuse(`data that is circular, or nested more than ${MAX_DEPTH} deep`);

  let bytes = CONTAINER_BYTES;
  const count = (element: unknown, name: string) => {
    if (typeof element === 'function') return;
    if (element === undefined && options.removeUndefinedValues) return;
    bytes += ELEMENT_BYTES + Buffer.byteLength(name) + sizeOfValue(element, options, depth + 1);
  };
  if (Array.isArray(value)) {
    value.forEach((element) => count(element, ''));
    // A sparse array such as `[1, , 3]` has a hole, which `forEach` skipped above. The client would
    // skip the hole too, and silently store `[1, 3]`. `includes(undefined)` is true for a hole, so
    // this line treats a hole as an `undefined` element: the write is refused unless
    // `removeUndefinedValues` is set.
    if (value.includes(undefined)) count(undefined, '');
  } else if (isMap(value)) {
    for (const [name, element] of value) count(element, nameOf(name));
  } else {
    checkClass(value, options);
    for (const name in value) count((value as Attributes)[name], name);
  }
  return bytes;
}

function nameOf(key: unknown): string {
  if (typeof key === 'string' || isNumeric(key)) return String(key);
  refuse('a Map with a key that is not a string or a number');
}

/**
 * Whether a value is a plain object, even one from another realm such as a `vm` context. The
 * prototype's `constructor` is read, because the object may have its own field of that name.
 */
export function isPlain(value: object): boolean {
  const { constructor } = (Object.getPrototypeOf(value) ?? {}) as Partial<object>;
  return !constructor || constructor.name === 'Object';
}

function checkClass(value: object, options: MarshallOptions): void {
  // A `Date` or an `Error` does not keep its data in enumerable fields. Such an object is always
  // refused, because with `convertClassInstanceToMap` the client would store it as an empty map.
  if (isDate(value)) refuse('a Date. Convert it to a string or a number');
  if (!isRecord(value)) {
    refuse('an object whose data is not in its fields, such as an Error or a RegExp. Convert it');
  }
  if (isPlain(value) || options.convertClassInstanceToMap) return;
  refuse('an instance of a class', 'convertClassInstanceToMap');
}

function sizeOfNumber(value: unknown, options: MarshallOptions): number {
  const digits = countDigits(value);
  if (digits === undefined) {
    refuse('a number that is not finite, has over 38 digits, or is outside 1e-130 to 9.9e125');
  }
  const isImprecise = typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  if (isImprecise && !options.allowImpreciseNumbers) {
    refuse('a number beyond MAX_SAFE_INTEGER that is not a bigint', 'allowImpreciseNumbers');
  }
  // DynamoDB counts one byte for every two significant digits, and one byte more.
  return Math.ceil(digits / 2) + 1;
}

const SET_TYPES: ((member: unknown) => boolean)[] = [
  (member) => typeof member === 'string',
  isUint8Array,
  isNumeric,
];

function sizeOfSet(set: Set<unknown>, options: MarshallOptions): number {
  if (set.has(undefined) && !options.removeUndefinedValues) {
    refuse('undefined in a Set', 'removeUndefinedValues');
  }
  const members = [...set].filter((member) => member !== undefined);
  if (members.length === 0) {
    return options.convertEmptyValues ? NULL_BYTES : refuse('an empty Set', 'convertEmptyValues');
  }
  if (!SET_TYPES.some((isOfType) => members.every(isOfType))) {
    refuse('a Set that is not all strings, all numbers or all Uint8Arrays');
  }
  return members.reduce<number>((bytes, member) => bytes + sizeOfValue(member, options, 0), 0);
}
