// The built package, as Node loads it.
export * from '../dist/cjs/index.mjs';
export * from '../dist/cjs/journal/index.mjs';
