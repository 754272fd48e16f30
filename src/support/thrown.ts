/** True for an `Error` of any realm. */
export function isError(value: unknown): value is Error {
  if (!value || typeof value !== 'object') return false;
  // Most results have no message, which spares them the slower tests.
  return (
    'message' in value &&
    (value instanceof Error || / (Error|DOMException)]/.test({}.toString.call(value)))
  );
}

/** Words for something thrown. Anything but an `Error` could be an item, so it is not shown. */
export function messageOf(thrown: unknown): string {
  return isError(thrown) ? thrown.message : `a thrown ${typeof thrown}`;
}
