import {
  isSpanContextValid,
  SpanStatusCode,
  trace,
  type Link,
  type Span,
  type SpanContext,
  type Tracer,
} from '@opentelemetry/api';
import type { BatchContext } from '../index.js';

/** The options of `traced`. */
export interface TracedOptions<T> {
  /** The span's name. Default: `'batchline.process'`. */
  readonly name?: string | undefined;
  /** Default: the global provider's tracer `batchline`. */
  readonly tracer?: Tracer | undefined;
  /** The span in which an item was made, to link to. Default: no links. */
  readonly spanContextOf?: ((item: T) => SpanContext | undefined) | undefined;
}

/**
 * Wraps a consumer or batch function, so that each call runs in a span of its own. The span starts
 * a new trace, since a batch belongs to no one request, and links to the spans of its items.
 * It has an error status if the call, or any item in it, fails.
 */
export function traced<
  This,
  Items extends readonly unknown[],
  Rest extends [BatchContext?],
  Result,
>(
  consumer: (this: This, items: Items, ...rest: Rest) => Result,
  options: TracedOptions<Items[number]> = {},
): (this: This, items: Items, ...rest: Rest) => Result {
  if (typeof consumer !== 'function')
    throw new TypeError(`consumer must be a function; got ${typeof consumer}`);
  const {
    name = 'batchline.process',
    tracer = trace.getTracer('batchline'),
    spanContextOf,
  } = options;

  return function (items, ...rest) {
    const [context] = rest;
    const attributes = {
      'batchline.batch.size': items.length,
      'batchline.batch.reason': context?.reason,
      'batchline.batch.attempt': context?.attempt,
    };
    const links = spanContextOf ? linksOf(items, spanContextOf) : [];
    return tracer.startActiveSpan(name, { root: true, attributes, links }, (span) => {
      try {
        const result = toPromise(consumer.call(this, items, ...rest));
        endAfter(span, result);
        return result;
      } catch (error) {
        end(span, [error]);
        throw error;
      }
    });
  };
}

function linksOf<T>(
  items: readonly T[],
  spanContextOf: (item: T) => SpanContext | undefined,
): Link[] {
  const links = new Map<string, Link>();
  for (const item of items) {
    try {
      const context = spanContextOf(item);
      if (context && isSpanContextValid(context))
        links.set(context.traceId + context.spanId, { context });
    } catch {
      // A missing link is no reason to fail a batch.
    }
  }
  return [...links.values()];
}

/** A query builder runs each time that its `then` is called, so it must be called just once. */
function toPromise<V>(value: V): V {
  const thenable = typeof (value as { then?: unknown } | undefined)?.then === 'function';
  return thenable ? (Promise.resolve(value) as V) : value;
}

function isPromise(value: unknown): value is Promise<unknown> {
  return Object.prototype.toString.call(value) === '[object Promise]';
}

function isFailure(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

/** Ends the span when the result, and each promise in it, has settled. */
function endAfter(span: Span, result: unknown): void {
  if (isPromise(result)) {
    return void result.then(
      (value) => endAfter(span, value),
      (error: unknown) => end(span, [error]),
    );
  }
  const entries: unknown[] =
    result instanceof Map ? [...result.values()] : Array.isArray(result) ? result : [result];
  if (!entries.some(isPromise)) return end(span, entries.filter(isFailure));
  void Promise.allSettled(entries).then((all) =>
    end(
      span,
      all.flatMap((each): unknown[] =>
        each.status === 'rejected' ? [each.reason] : [each.value].filter(isFailure),
      ),
    ),
  );
}

function end(span: Span, errors: unknown[]): void {
  if (errors.length > 0) {
    // Anything but an Error could be an item, so it is not shown.
    const error = isFailure(errors[0]) ? errors[0] : undefined;
    span.setAttribute('error.type', error?.name ?? '_OTHER');
    span.setStatus({ code: SpanStatusCode.ERROR, message: error?.message });
  }
  span.end();
}
