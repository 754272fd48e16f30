/** `load` is how many calls were under way with this one, and `limit` how many were allowed. */
export type Call = Record<'number' | 'startedAt' | 'items' | 'load' | 'limit', number>;

/** `refused` is the share of its items that failed, and would be retried. */
export type Result = Call &
  Record<'endedAt' | 'refused', number> &
  Record<'isStored' | 'isRetry' | 'isThrottled', boolean> & { partition: unknown };
