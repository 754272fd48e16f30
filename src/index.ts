export { Batcher } from './core/batcher.js';
export { BatcherError, BatchError, type BatcherErrorCode } from './support/errors.js';
export type { BatcherOptions, RetryOptions } from './core/options.js';
export type {
  BatchContext,
  BatcherStats,
  BatchReason,
  PartitionKey,
  RetryEvent,
  SettledEvent,
} from './core/types.js';
export { batches } from './iterate/batches.js';
export { batchesSync } from './iterate/batches-sync.js';
export type { BatchesOptions, BatchesSyncOptions } from './iterate/options.js';
export { Loader, type BatchFn, type LoaderOptions } from './loader/loader.js';
export type { CacheMap, LoaderStats } from './loader/types.js';
