export { toWritable, type ToWritableOptions } from './to-writable.js';
