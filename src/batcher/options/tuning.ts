/** The key of the options that only batchline's own entry points set. Each has its own bundle. */
export const TUNING = Symbol.for('batchline.tuning');

export interface Tuning {
  /** True if the batcher works for something that has no `close()` to advise at exit. */
  readonly isInternal?: boolean;
}
