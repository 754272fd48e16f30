// npm run simulate -- kinesis [runs [first seed [folder]]]: checks the producer's properties in drawn scenarios.
// The folder is that of a built batchline, to try another release.

import { resolve } from 'node:path';
import { checkProperties, describeFailures } from '../../__tests__/support/simulator/properties.js';
import { drawScenario } from '../../__tests__/support/simulator/scenario.js';

const [runs = '5000', firstSeed = '1', folder = '.'] = process.argv.slice(2);
const load = (entry) => import(resolve(folder, 'dist/cjs', entry, 'index.mjs'));
const library = { ...(await load('')), ...(await load('kinesis')), ...(await load('journal')) };

const table = {};
for (let seed = Number(firstSeed); seed < Number(firstSeed) + Number(runs); seed++) {
  const scenario = drawScenario(seed);
  const complaints = await checkProperties(library, scenario).catch((error) => ({
    runs: `it throws ${error}`,
  }));
  for (const [name, complaint] of Object.entries(complaints)) {
    table[name] ??= { judged: 0, failed: 0 };
    table[name].judged++;
    if (complaint) table[name].failed++;
  }
  for (const failure of describeFailures(scenario, complaints)) {
    console.log(failure);
    process.exitCode = 1;
  }
}
console.table(table);
