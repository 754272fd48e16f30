// Copies an item into plain built-in types before the DynamoDB client sees it. The client detects a
// value's type by `constructor.name` and `instanceof`. That goes wrong for a subclass, for a value
// from another realm (such as a `vm` context), and for an object with a field named `constructor`.
// The client could then silently store the wrong data.

import { isBoxedPrimitive, isMap, isSet, isUint8Array } from 'node:util/types';
import * as sdk from '@aws-sdk/lib-dynamodb';
import { isPlain } from './item.js';
import type { Attributes } from './key.js';
import { isNumeric } from './number.js';

/** `NumberValue` is `undefined` with older SDKs, which lack the class. */
const { NumberValue } = sdk as Partial<typeof sdk>;

/**
 * An empty class that stands in for the user's class when an instance is copied. The client then
 * sees the copy as a class instance too, and accepts or refuses it according to its
 * `convertClassInstanceToMap` option.
 */
class Instance {}

/** Copies an item deeply. The item must already have been validated by `sizeOfItem`. */
export function copyOfItem(item: Attributes): Attributes {
  const copy = { ...item };
  for (const name of Object.keys(copy)) copy[name] = copyOf(copy[name]);
  return copy;
}

function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (isNumeric(value)) return NumberValue?.from((value as sdk.NumberValue).toString()) ?? value;
  if (isUint8Array(value)) return Buffer.from(value);
  if (isBoxedPrimitive(value)) return value.valueOf();
  if (Array.isArray(value)) return copyOfList(value);
  if (isSet(value)) return new Set(Array.from(value, copyOf));
  if (isMap(value)) return new Map(Array.from(value, ([name, field]) => [name, copyOf(field)]));

  const fields = new Map<string, unknown>();
  for (const name in value) fields.set(name, copyOf((value as Attributes)[name]));
  if (fields.has('constructor')) return fields;
  const copy = Object.fromEntries(fields);
  return isPlain(value) ? copy : Object.setPrototypeOf(copy, Instance.prototype);
}

/**
 * Copies an array, and puts an explicit `undefined` in its first hole, if it has one (as in
 * `[1, , 3]`). The client would silently skip a hole, but it refuses an array that holds
 * `undefined` unless `removeUndefinedValues` is set. One `undefined` is enough to cause that
 * refusal, and filling every hole could take gigabytes.
 */
function copyOfList(list: unknown[]): unknown[] {
  const copy = list.map(copyOf);
  const hole = copy.findIndex((element) => element === undefined);
  if (hole >= 0) copy[hole] = undefined;
  return copy;
}
