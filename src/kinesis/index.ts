export { kinesisBatcher } from './batcher.js';
export { kinesisSender } from './sender.js';
export type {
  KinesisBatcherOptions,
  KinesisReceipt,
  KinesisRecord,
  KinesisSenderOptions,
} from './types.js';
