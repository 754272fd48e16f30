// A client throws a plain `Error` for a reset, for a credential provider's fault and for an item that
// it cannot serialize. How far the call got tells them apart.

export const UNMARSHALLABLE = 'MarshallingError';

/** Stands in for the client's own error, which may show a value. */
export function marshallingError(message: string): Error {
  return Object.assign(new TypeError(message), { name: UNMARSHALLABLE });
}

type Middleware = <Args, Result extends { output: unknown }>(
  next: (args: Args) => Promise<Result>,
  context: { endpointV2?: unknown },
) => (args: Args) => Promise<Result>;

/** The SDK's own types for this are in a package that is not our peer. */
interface MiddlewareStack {
  add(middleware: Middleware, options: typeof OUTERMOST): void;
  addRelativeTo(middleware: Middleware, options: typeof AFTER_SERIALIZER | typeof AT_REPLY): void;
}

// A document command adds its stack twice, hence the names and `override`.
const OUTERMOST = { name: 'batchlineCall', step: 'initialize', override: true } as const;
const AFTER_SERIALIZER = {
  name: 'batchlineRequest',
  relation: 'after',
  toMiddleware: 'serializerMiddleware',
  override: true,
} as const;
const AT_REPLY = {
  name: 'batchlineReply',
  relation: 'before',
  toMiddleware: 'deserializerMiddleware',
  override: true,
} as const;

/**
 * Makes the command reject with a `MarshallingError` if its serializer throws. What is returned gets
 * the service's reply, which stands even if the client then throws, as its check of MD5 does where MD5
 * is forbidden. The client is not changed.
 */
export function watch<Reply>({ middlewareStack }: { middlewareStack: MiddlewareStack }) {
  const call: { reply?: Reply } = {};
  let isSerialized = false;

  middlewareStack.add(
    (next, context) => (args) => {
      // A wrapped client may send a command twice, and only its last call counts.
      call.reply = undefined;
      return next(args).catch((thrown: unknown) => {
        // Credentials and then the endpoint are resolved just before the serializer runs.
        if (isSerialized || !context.endpointV2) throw thrown;
        throw marshallingError('The client could not serialize this item, so it was not sent');
      });
    },
    OUTERMOST,
  );
  const hold: Middleware = (next) => async (args) => {
    isSerialized = true;
    const result = await next(args);
    call.reply = result.output as Reply;
    return result;
  };
  // Middleware between these two may throw after a good reply, or answer in the service's place.
  middlewareStack.addRelativeTo(hold, AFTER_SERIALIZER);
  middlewareStack.addRelativeTo(hold, AT_REPLY);
  return call;
}
