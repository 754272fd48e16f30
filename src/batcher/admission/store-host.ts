import type { Accumulator } from '../../queue/accumulator.js';
import type { StoreHost } from '../extension/store.js';
import type { Ledger } from '../ledger/ledger.js';
import { resolveLimits, type Settings } from '../options/settings.js';
import { Failure } from '../outcome.js';
import { entryFor } from './check-item.js';

type Given<T> = Pick<StoreHost<T>, 'counts' | 'consumers' | 'dispatch' | 'advance'>;

/** Builds the object through which a journal uses its batcher. */
export function hostFor<T>(
  settings: Settings<T>,
  queue: Accumulator<T>,
  ledger: Ledger<T>,
  given: Given<T>,
): StoreHost<T> {
  // Choose the size limits for the items that a journal reads back from disk. These items have
  // already been accepted. `configure()` may later set a rate limit that lowers the largest allowed
  // item size, and that change must not make these items fail. So:
  //
  // - An item from an earlier process (`validates` is true) must fit the limits that the batcher
  //   started with.
  // - An item that this process accepted must fit only `maxBytes` and `maxPendingBytes`.
  const { maxItemBytes, byteLimits } = settings;
  const asOpened = { maxItemBytes, byteLimits };
  const withoutRate = resolveLimits(Infinity, undefined, byteLimits, settings.sizeOf);
  return {
    settings,
    queue,
    ledger,
    ...given,
    entryFor: (item, validates) =>
      entryFor(settings, item, validates, validates ? asOpened : withoutRate),
    fail: (refusals) =>
      ledger.fail(
        refusals.map(({ entry, error }) => ({ entry, failure: new Failure(error) })),
        'BATCH_FAILED',
      ),
  };
}
