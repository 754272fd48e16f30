import type { Accumulator } from '../../queue/accumulator.js';

/** Where due batches come from: the accumulator, or sidings in front of it. */
export type Source<T> = Pick<
  Accumulator<T>,
  'hasNext' | 'prepareNext' | 'takeNext' | 'release' | 'review' | 'drain'
>;
