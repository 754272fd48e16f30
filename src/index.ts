export { Batcher } from './batcher/batcher.js';
export type { BatcherChanges, BatcherOptions } from './batcher/options/options.js';
export { isTransient } from './batcher/consumers/replies/read-error.js';
export type { BatcherStats, BatcherStatus, RetryEvent } from './batcher/types.js';
export { BatcherError, BatchError, type BatcherErrorCode } from './support/errors/errors.js';
export type { RetryOptions } from './support/api/retry-options.js';
export type {
  BatchContext,
  BatchReason,
  ConsumerContext,
  PartitionKey,
  SettledEvent,
} from './support/api/types.js';
export { batches } from './iterate/batches.js';
export { batchesSync } from './iterate/batches-sync.js';
export type { BatchesOptions, BatchesSyncOptions } from './iterate/options.js';
export { Loader, type BatchFn, type LoaderOptions } from './loader/index.js';
export type { CacheMap, LoaderStats } from './loader/types.js';
