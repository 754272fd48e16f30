// The code blocks of the docs, so that checks can run them as they are printed.

import { readFileSync } from 'node:fs';

/** All of a page's, or those from a heading on. */
export function samplesOf(path, heading = '') {
  const text = readFileSync(path, 'utf8');
  const start = heading ? text.indexOf(`## ${heading}\n`) : 0;
  if (start < 0) throw new Error(`${path} has no heading ${heading}`);
  return [...text.slice(start).matchAll(/^```(?:ts|js)\n([^]*?)^```/gm)].map(([, code]) => code);
}
