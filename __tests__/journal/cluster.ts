// A program: three workers open the journal in one directory, and it prints how each fared.

import cluster from 'node:cluster';
import { once } from 'node:events';
import { openJournal } from 'batchline/journal';

if (cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork(), cluster.fork()];
  const outcomes = await Promise.all(workers.map((worker) => once(worker, 'message')));
  console.log(...outcomes.flatMap(([outcome]) => outcome).sort());
  workers.forEach((worker) => worker.kill());
} else {
  process.on('message', () => {});
  process.send(
    await openJournal(process.argv[2]).then(
      () => 'open',
      ({ code }) => code,
    ),
  );
}
