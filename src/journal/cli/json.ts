import { inspect } from 'node:util';
import { isBoxedPrimitive } from 'node:util/types';

/** How many levels of an item are shown if the item is too deep to convert to JSON. */
const FALLBACK_DEPTH = 100;

/**
 * Formats an item as one line of JSON, for people to read. A value that JSON cannot represent, such
 * as a `Map` or a `bigint`, is shown in another form and is never left out.
 */
export function toJsonLine(item: unknown): string {
  try {
    return JSON.stringify(toJson(item, new Set()));
  } catch {
    // The item is nested so deeply that the stack overflowed.
    return JSON.stringify(inspect(item, { depth: FALLBACK_DEPTH, breakLength: Infinity }));
  }
}

/** `ancestors` holds the objects that contain `value`, to detect a cycle. */
function toJson(value: unknown, ancestors: Set<object>): unknown {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'number' && Number.isFinite(value)) return value;
  const isOpaque = value instanceof RegExp || value instanceof Error || isBoxedPrimitive(value);
  if (typeof value !== 'object' || isOpaque) return inspect(value);
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date';
  if (value instanceof ArrayBuffer) return showBytes(Buffer.from(value));
  if (value instanceof Uint8Array || value instanceof DataView) {
    return showBytes(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
  }
  if (ancestors.has(value)) return '[Circular]';
  ancestors.add(value);
  const shown = showParts(value, (part) => toJson(part, ancestors));
  ancestors.delete(value);
  return shown;
}

function showParts(value: object, show: (part: unknown) => unknown): unknown {
  if (value instanceof Map) return { $map: [...value].map(show) };
  if (value instanceof Set) return { $set: [...value].map(show) };
  if (ArrayBuffer.isView(value)) return Array.from(value as Float64Array, show);
  if (isPlainArray(value)) return value.map(show);
  // Unlike an assignment, `fromEntries` treats a key named `__proto__` as an ordinary property.
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, show(part)]));
}

/**
 * Whether `value` is an array that JSON can show exactly: it has no holes and no named properties.
 */
function isPlainArray(value: object): value is unknown[] {
  if (!Array.isArray(value)) return false;
  const keys = Object.keys(value);
  return keys.length === value.length && keys.every((key, index) => key === `${index}`);
}

function showBytes(bytes: Buffer): unknown {
  return { $base64: bytes.toString('base64') };
}
