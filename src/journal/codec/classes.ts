// Decides which objects `node:v8` can serialize and restore unchanged. Classes are compared by
// name, because `instanceof` fails for objects from another realm, such as a `vm` context.

import { isDate } from 'node:util/types';

const SUPPORTED =
  /^(Object|Array|Date|RegExp|Map|Set|Buffer|ArrayBuffer|DataView|(Big)?(Int|Uint|Float)\d+(Clamped)?Array)$/;
/** The length of the prototype chain of a `Map`, a `Date` and most other built-in objects. */
const USUAL_CHAIN_LENGTH = 2;
/** The length of a typed array's prototype chain, which also includes `TypedArray.prototype`. */
const TYPED_ARRAY_CHAIN_LENGTH = 3;
/** The length of the prototype chain for each built-in class that has an unusual length. */
const CHAIN_LENGTHS: Record<string, number> = { Object: 1, Buffer: 4 };

export function isSupportedClass(name: string): boolean {
  return name === 'Object' || SUPPORTED.test(name);
}

/** The name of an object's class, or a description such as "an unnamed class". */
export function classOf(value: object): string {
  const prototype = prototypeOf(value);
  if (prototype === null || prototype === Object.prototype) return 'Object';
  // Fake-timer libraries replace `Date` with a subclass that is also named `Date`. Treat its
  // instances as ordinary dates.
  if (isDate(value) && value.constructor?.name === 'Date') return 'Date';
  const name = constructorNameOf(prototype);
  if (!name) return inheritsNothing(value) ? 'Object' : 'an unnamed class';
  // A subclass can have the same name as a built-in class, but its prototype chain is longer.
  let length = 0;
  for (let above: object | null = prototype; above; above = prototypeOf(above)) length++;
  const isSubclass = length !== builtInChainLengthOf(name) && SUPPORTED.test(name);
  return isSubclass ? `a subclass named ${name}` : name;
}

function builtInChainLengthOf(name: string): number {
  const isTypedArray = name.endsWith('Array') && name !== 'Array';
  return CHAIN_LENGTHS[name] ?? (isTypedArray ? TYPED_ARRAY_CHAIN_LENGTH : USUAL_CHAIN_LENGTH);
}

/** True if the object has enumerable properties of its own that would not be stored. */
export function hasLostProperties(value: object, className: string): boolean {
  // Typed arrays are not checked, because listing their keys would create a string per element.
  if (ArrayBuffer.isView(value)) return false;
  if (Object.getOwnPropertySymbols(value).some((key) => isData(value, key))) return true;
  return className !== 'Object' && className !== 'Array' && Object.keys(value).length > 0;
}

/**
 * Whether the property with this symbol key is the user's data, which serializing would lose. It is
 * the user's data if it is enumerable and does not look like a library's private state.
 *
 * A property looks private if the object's prototype meets two conditions: it belongs to no named
 * class, and it has a non-enumerable property with the same symbol. The logger pino attaches its
 * `raw` error in that way.
 */
function isData(value: object, key: symbol): boolean {
  const declared = Object.getOwnPropertyDescriptor(prototypeOf(value) ?? {}, key);
  const isHidden = declared?.enumerable === false && Object.hasOwn(declared, 'value');
  const isPrivate = isHidden && !constructorNameOf(prototypeOf(value) ?? {});
  return !isPrivate && Object.prototype.propertyIsEnumerable.call(value, key);
}

/**
 * True if the object inherits no method and no data, so that storing it as a plain object loses
 * nothing. For example, Fastify and pino create objects with such prototypes for speed. A falsy
 * inherited value, such as `undefined` or `''`, does not count as data.
 */
function inheritsNothing(value: object): boolean {
  for (let above = prototypeOf(value); above; above = prototypeOf(above)) {
    if (prototypeOf(above) === null && constructorNameOf(above) === 'Object') break;
    for (const key of Object.getOwnPropertyNames(above)) {
      const property = Object.getOwnPropertyDescriptor(above, key);
      if (!property || Object.hasOwn(value, key)) continue;
      if (typeof property.value === 'function') return false;
      if (property.enumerable && (property.value || !('value' in property))) return false;
    }
  }
  return true;
}

function prototypeOf(value: object): object | null {
  return Object.getPrototypeOf(value) as object | null;
}

function constructorNameOf(prototype: object): string | undefined {
  const name: unknown = Object.hasOwn(prototype, 'constructor') && prototype.constructor?.name;
  return typeof name === 'string' ? name : undefined;
}
