import type { Listener } from '../../support/api/events.js';

/** Someone who gets each batch. Only the results of `process` go to `submit()`. */
export interface Consumer extends Listener {
  /** Unset for a `batch` listener. */
  readonly kind?: 'process' | 'loop';
}
