export { observe, type ObserveOptions } from './observe.js';
export { traced, type TracedOptions } from './traced.js';
