/** The approximate size in memory of a number, or of a reference to another value. */
const BYTES_PER_VALUE = 8;
/**
 * The most objects to visit in one item. This bounds the work, even if the item has a circular
 * reference.
 */
const MAX_OBJECTS = 32;
/**
 * How many elements of an array are measured. The other elements are assumed to have the same
 * average size.
 */
const SAMPLED_ELEMENTS = 4;

/**
 * Estimates the memory that an item holds, from the strings, buffers, arrays and fields in it. It
 * calls no getter, and does not see into private fields, a `Map` or a `Set`.
 */
export function estimateBytes(item: unknown): number {
  let objectsLeft = MAX_OBJECTS;

  function bytesOf(value: unknown): number {
    if (typeof value === 'string') return BYTES_PER_VALUE + value.length;
    if (typeof value !== 'object' || value === null) return BYTES_PER_VALUE;
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength;
    if (objectsLeft === 0) return BYTES_PER_VALUE;
    objectsLeft--;
    return Array.isArray(value) ? bytesOfArray(value) : bytesOfFields(value);
  }

  function bytesOfArray(array: readonly unknown[]): number {
    const sampled = Math.min(array.length, SAMPLED_ELEMENTS);
    let bytes = 0;
    for (let index = 0; index < sampled; index++) bytes += bytesOf(array[index]);
    return sampled === 0 ? 0 : Math.ceil((bytes * array.length) / sampled);
  }

  function bytesOfFields(object: object): number {
    let bytes = 0;
    for (const key of Object.keys(object)) {
      bytes += bytesOf(Object.getOwnPropertyDescriptor(object, key)?.value);
    }
    return bytes;
  }

  try {
    return bytesOf(item);
  } catch {
    // Reading an item that contains a `Proxy` can throw. A failed estimate must not cause the item
    // to be refused.
    return 0;
  }
}
