// An AWS client throws a plain `Error` for a connection reset, for a failure to get credentials,
// and for an item that cannot be serialized. This file tells these cases apart by tracking how far
// the call got.

export const UNMARSHALLABLE = 'MarshallingError';

/**
 * Creates the error that replaces the client's own serialization error, which may contain an item's
 * data.
 */
export function marshallingError(message: string): Error {
  return Object.assign(new TypeError(message), { name: UNMARSHALLABLE });
}

type Middleware = <Args, Result extends { output: unknown }>(
  next: (args: Args) => Promise<Result>,
  context: { endpointV2?: unknown },
) => (args: Args) => Promise<Result>;

/**
 * The part of the AWS SDK's middleware stack that batchline uses. The type is declared here,
 * because the SDK's own type is in a package that is not a peer dependency.
 */
interface MiddlewareStack {
  add(middleware: Middleware, options: typeof OUTERMOST): void;
  addRelativeTo(middleware: Middleware, options: typeof AFTER_SERIALIZER | typeof AT_REPLY): void;
}

// These constants say where each middleware goes in the stack. A DynamoDB document command copies
// its middleware into the stack twice. `name` and `override` make the second copy replace the
// first, so that each middleware runs once.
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
 * Adds middleware to one AWS SDK command. The client is not changed. If the SDK cannot serialize
 * the command, the command rejects with a `MarshallingError`.
 *
 * Returns an object whose `reply` field is set when the service replies. The reply is valid even if
 * the client throws afterwards. For example, the SQS client verifies an MD5 checksum after the
 * reply, and that step throws on systems that forbid MD5.
 */
export function watch<Reply>({ middlewareStack }: { middlewareStack: MiddlewareStack }) {
  const call: { reply?: Reply } = {};
  let isSerialized = false;

  middlewareStack.add(
    (next, context) => (args) => {
      // A user's wrapper around the client may send this command twice. Only the reply to the last
      // call counts, so forget any earlier reply.
      call.reply = undefined;
      return next(args).catch((thrown: unknown) => {
        // The client resolves the credentials, then the endpoint, and then serializes. So an error
        // after the endpoint is known, and before a request exists, came from the serializer.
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
  // Record the reply at two points, because the SDK's or the user's middleware may run between
  // those points. `AT_REPLY` is nearer the network, so it sees the service's reply even if the
  // middleware in between throws afterwards. `AFTER_SERIALIZER` covers the case where that
  // middleware returns a reply of its own without calling the service.
  middlewareStack.addRelativeTo(hold, AFTER_SERIALIZER);
  middlewareStack.addRelativeTo(hold, AT_REPLY);
  return call;
}
