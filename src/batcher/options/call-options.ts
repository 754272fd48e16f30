import { abortSignal, delay, shape } from '../../support/checks.js';

export const checkPutOptions = shape({ signal: abortSignal });
export const checkSubmitOptions = shape({ signal: abortSignal, timeoutMs: delay });
/** For `flush()` and `close()`. */
export const checkTimeoutOptions = shape({ timeoutMs: delay });
