export { Batcher } from './core/batcher.js';
export { BatcherError, BatchError, type BatcherErrorCode } from './core/errors.js';
export type { BatcherOptions, RetryOptions } from './core/options.js';
export type {
  BatchContext,
  BatcherEvents,
  BatcherStats,
  BatchReason,
  PartitionKey,
  RetryEvent,
  SettledEvent,
} from './core/types.js';
