// The built package, as Node loads it.
export * from '../dist/cjs/index.mjs';
