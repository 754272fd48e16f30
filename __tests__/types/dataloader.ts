// Everyday uses of dataloader. .ci/check-package.js compiles this file as it is, and again with
// nothing changed but the import. It is never run.

import DataLoader from 'dataloader';

interface User {
  id: number;
  name: string;
}
interface Key {
  id: number;
}
declare function fetchUsers(ids: readonly number[]): Promise<User[]>;

/** Compiles only if the two types are the same. */
declare function same<A, B>(proof: [A, B] extends [B, A] ? true : false): void;

export async function inferred() {
  const plain = new DataLoader((ids: readonly number[]) => fetchUsers(ids));
  same<Awaited<ReturnType<typeof plain.load>>, User>(true);
  const untyped = new DataLoader(async (keys) => keys.map((key) => `${key}`));
  same<Awaited<ReturnType<typeof untyped.load>>, string>(true);
  const classic = new DataLoader(async function (ids: readonly number[]) {
    return ids.map((id) => (id ? { id, name: '' } : new Error()));
  });
  same<Awaited<ReturnType<typeof classic.load>>, User>(true);
  const byContext: DataLoader<number, User> = new DataLoader((ids) => fetchUsers(ids));
  const many: (User | Error)[] = await byContext.clear(1).clearAll().loadMany([1]);
  // @ts-expect-error -- a key of the wrong type
  plain.load('1');
  return [many, untyped, classic];
}

export function cacheKeys() {
  const fetchByKey = (keys: readonly Key[]) => fetchUsers(keys.map(({ id }) => id));
  const loaders: DataLoader<Key, User, number>[] = [
    new DataLoader(fetchByKey, { cacheKeyFn: (key) => key.id }),
    new DataLoader<Key, User, number>(fetchByKey, { cacheKeyFn: (key) => key.id }),
  ];
  const unannotated = new DataLoader(fetchByKey, { cacheKeyFn: (key) => key.id });
  const scheduled = new DataLoader(fetchByKey, {
    batchScheduleFn: (callback) => void Promise.resolve().then(callback),
    cacheKeyFn(key) {
      return `${key.id}`;
    },
    cacheMap: new Map(),
  });
  const stringified = new DataLoader(fetchByKey, { cacheKeyFn: JSON.stringify });
  const assignable: DataLoader<Key, User>[] = [unannotated, scheduled, stringified];
  // @ts-expect-error -- a cache key of the wrong type
  new DataLoader<Key, User, string>(fetchByKey, { cacheKeyFn: (key) => key.id });
  return [loaders, assignable];
}

export async function declaredApart() {
  const batch: DataLoader.BatchLoadFn<number, User> = (ids) => fetchUsers(ids);
  const direct: ArrayLike<User | Error> = await batch([1]);
  const withDefault = (ids: readonly number[], fetch = fetchUsers) => fetch(ids);
  const loaders: DataLoader<number, User>[] = [new DataLoader(batch), new DataLoader(withDefault)];
  return [direct, loaders];
}

export function builtUp(cacheMap: DataLoader.CacheMap<string, Promise<User>>) {
  const options: DataLoader.Options<number, User, string> = { name: 'users' };
  options.cacheKeyFn = (id) => `${id}`;
  options.cacheMap = cacheMap;
  options.maxBatchSize = 10;
  const cache: boolean | undefined = options.cache;
  const key: string = options.cacheKeyFn(1);
  const loose = { cache, batch: true, maxBatchSize: key.length };
  return [new DataLoader(fetchUsers, options), new DataLoader(fetchUsers, loose)];
}

export class UserLoader extends DataLoader<number, User> {
  constructor(options?: DataLoader.Options<number, User>) {
    super((ids) => fetchUsers(ids), options);
  }

  override load(id: number): Promise<User> {
    return super.load(Math.abs(id));
  }
}

export class Traced<K, V, C = K> extends DataLoader<K, V, C> {
  constructor(batch: DataLoader.BatchLoadFn<K, V>, options: DataLoader.Options<K, V, C> = {}) {
    super(batch, { ...options, cache: false });
    this.name = 'traced';
  }
}

export class Inherited extends DataLoader<number, User> {}

export function registry(value: unknown) {
  const all: Record<string, DataLoader<unknown, unknown>> = {
    users: new UserLoader().prime(1, { id: 1, name: '' }),
    inherited: new Inherited(fetchUsers),
  };
  if (value instanceof DataLoader) all.other = value.clear(1);
  return all;
}

export const narrowed = async (value: DataLoader<number, User> | string) =>
  value instanceof DataLoader ? (await value.load(1)).name : value.trim();
