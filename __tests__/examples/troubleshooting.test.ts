import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The members of each `…ErrorCode` type, and any code that is set on a plain error. */
function codesInSource() {
  const source = readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => readFileSync(join('src', name), 'utf8'))
    .join('\n');
  const declarations = source.match(/type \w*ErrorCode =[^;]*|\bcode(:| =) '\w+'/g);
  return [...new Set(declarations.join().match(/(?<=')[A-Z][A-Z\d_]+(?=')/g))];
}

test('the troubleshooting page has an entry for each error code, and for no other', () => {
  const page = readFileSync('docs/troubleshooting.md', 'utf8');
  const entries = page.match(/(?<=^\| `)[A-Z][A-Z\d_]+(?=` +\| \S)/gm);
  expect(codesInSource().sort()).toEqual([...entries].sort());
});
