// The client tells a value's type by `constructor.name` and `instanceof`. So it mistakes a subclass,
// a value of another realm, and an object with a field named `constructor`, and may store something
// else without a word. It is given a copy that it cannot mistake.

import { isBoxedPrimitive, isMap, isSet, isUint8Array } from 'node:util/types';
import * as sdk from '@aws-sdk/lib-dynamodb';
import { isPlain } from './item.js';
import type { Attributes } from './key.js';
import { isNumeric } from './number.js';

/** Older SDKs have no such class. */
const { NumberValue } = sdk as Partial<typeof sdk>;

/** Stands for any class, so that the client's `convertClassInstanceToMap` still decides. */
class Instance {}

/** The item must have passed `sizeOfItem`. */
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

/** The client skips holes. One `undefined` lets its options decide, and filling all could take gigabytes. */
function copyOfList(list: unknown[]): unknown[] {
  const copy = list.map(copyOf);
  const hole = copy.findIndex((element) => element === undefined);
  if (hole >= 0) copy[hole] = undefined;
  return copy;
}
