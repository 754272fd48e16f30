// Type tests. They are compiled against the installed package, by .ci/check-package.js, and never run.

import { Batcher, BatchError, batches, batchesSync, Loader } from 'batchline';
import type {
  BatchContext,
  BatcherErrorCode,
  BatcherOptions,
  BatchFn,
  LoaderOptions,
  RetryEvent,
  SettledEvent,
} from 'batchline';

type Same<A, B> =
  (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
/** `typeOf(value).is<T>(true)` compiles only if the type is exactly `T`, so `any` fails it. */
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(same: Same<Actual, Expected>): void;
};

export async function inference() {
  const lengths = new Batcher({
    process: async (texts: string[]) => texts.map((text) => text.length),
  });
  typeOf(lengths).is<Batcher<string, number>>(true);
  typeOf(await lengths.submit('a')).is<number>(true);
  // @ts-expect-error -- an item of the wrong type
  lengths.add(1);

  const withErrors = (ids: number[]) => ids.map((id) => (id ? { id } : new Error()));
  typeOf(new Batcher({ process: withErrors })).is<Batcher<number, { id: number }>>(true);
  const withPromises = (ids: number[]) => ids.map(async (id) => `${id}`);
  typeOf(new Batcher({ process: withPromises })).is<Batcher<number, string>>(true);
  typeOf(new Batcher({ process: async (ids: number[]) => ({ stored: ids.length }) })).is<
    Batcher<number, void>
  >(true);
  new Batcher<number>({ process: (ids) => ids.map(String) });
  // @ts-expect-error -- results of the wrong type
  new Batcher<number, string>({ process: (ids) => ids });
  // @ts-expect-error -- also where a result may be undefined
  new Batcher<number, string | undefined>({ process: () => [1] });

  await using batcher = new Batcher<string>();
  for await (const items of batcher) typeOf(items).is<string[]>(true);
}

export function contexts(options: BatcherOptions<string, number>, batcher: Batcher<string>) {
  new Batcher<string>({ process: (_, context) => typeOf(context.idempotencyKey).is<string>(true) });
  // A context of one's own needs no key.
  const { signal } = new AbortController();
  const own: BatchContext = { id: 1, partition: undefined, reason: 'size', attempt: 1, signal };
  options.process?.(['a'], own);
  batcher.emit('batch', ['a'], own);
  typeOf(new Batcher(options)).is<Batcher<string, number>>(true);

  batcher.configure({ concurrency: 2, rateLimit: null, maxSize: (key: string) => key.length });
  // @ts-expect-error -- it cannot be changed
  batcher.configure({ retry: {} });
  typeOf(batcher.status().lastError?.agoMs).is<number | undefined>(true);
}

export function events(batcher: Batcher<string>) {
  batcher.on('batch', async (items, context) =>
    typeOf([items, context] as const).is<readonly [string[], BatchContext]>(true),
  );
  batcher.once('error', (error) => typeOf(error).is<BatchError<string>>(true));
  batcher.addListener('retry', (event) => typeOf(event).is<RetryEvent<string>>(true));
  batcher.on('drop', (items) => typeOf(items).is<string[]>(true));
  batcher.on('settled', (event) => typeOf(event).is<SettledEvent>(true));
  batcher.off('batch', (items) => typeOf(items).is<string[]>(true));
  // @ts-expect-error -- no such event
  batcher.on('data', () => {});
  // @ts-expect-error -- a listener for other items
  batcher.on('batch', (items: number[]) => items);
}

export function errors(error: unknown) {
  if (!(error instanceof BatchError)) return;
  typeOf(error.code).is<BatcherErrorCode>(true);
  typeOf(error.errors).is<unknown[]>(true);
}

export function options() {
  new Batcher<string>({
    partitionBy: (text) => text,
    maxSize: (key: string) => key.length,
    retry: undefined,
  });
  // @ts-expect-error -- an unknown option
  new Batcher({ maxWait: 1 });
  // @ts-expect-error -- text for a number
  new Batcher({ maxSize: '100' });
  // @ts-expect-error -- no such policy
  new Batcher({ overflow: 'block' });
  // @ts-expect-error -- perMs is required
  new Batcher({ rateLimit: { items: 1 } });
  // @ts-expect-error -- a partition must be a string or a number
  new Batcher<string>({ partitionBy: (text) => [text] });
}

export async function iterators(numbers: AsyncIterable<number>, stream: ReadableStream<string>) {
  for await (const items of batches(numbers, { maxSize: 1 })) typeOf(items).is<number[]>(true);
  for await (const items of batches(stream, { maxSize: 1 })) typeOf(items).is<string[]>(true);
  for await (const items of batches([Promise.resolve('a')], { maxSize: 1 }))
    typeOf(items).is<string[]>(true);
  typeOf([...batchesSync(['a'], { maxBytes: 1, sizeOf: (text) => text.length })]).is<string[][]>(
    true,
  );
  // @ts-expect-error -- only batches reads ahead
  batchesSync([1], { maxSize: 1, prefetch: 1 });
}

export async function loaders() {
  const byOrder = new Loader(async (ids: readonly number[]) =>
    ids.map((id) => (id ? `${id}` : new Error())),
  );
  typeOf(await byOrder.load(1)).is<string>(true);
  typeOf(await byOrder.loadMany([1])).is<(string | Error)[]>(true);
  byOrder.on('hit', (key) => typeOf(key).is<number>(true));
  const byKey = new Loader((ids: readonly number[]) => new Map(ids.map((id) => [id, { id }])));
  typeOf(await byKey.load(1)).is<{ id: number }>(true);
  // @ts-expect-error -- a key of the wrong type
  byKey.load('1');
  new Loader<number, string>(async function (ids) {
    typeOf(await this.load(1)).is<string>(true);
    return ids.map(String);
  });
  const usingThis = new Loader(
    function (ids: readonly { id: number }[]) {
      this.clearAll();
      return ids.map(({ id }) => `${id}`);
    },
    {
      cacheKeyFn(key) {
        return `${this.name} ${key.id}`;
      },
      batchScheduleFn(dispatch) {
        if (this.stats.loads > 0) dispatch();
      },
    },
  );
  typeOf(usingThis).is<Loader<{ id: number }, string, string>>(true);
  const declared: BatchFn<number, string> = function (ids) {
    return ids.map((id) => `${this.name} ${id}`);
  };
  const chosen: LoaderOptions<number, string> = { cache: 'batch' };
  typeOf(new Loader(declared, chosen)).is<Loader<number, string>>(true);
  // @ts-expect-error -- no such cache
  new Loader((ids: readonly number[]) => ids, { cache: 'request' });
}
