// A workload has a number of `items`, 0 and up, and `contenders` that each pass all of them to
// `sink(batch)`. `numberOf(item, position)` says which item it is, where that is not plain.
// Ratios are to the first contender.

import { add, backlog, features, partitions, sizes } from './add.js';
import { iterate } from './iterate.js';
import { loader } from './loader.js';
import { submit } from './submit.js';

export const workloads = { add, submit, loader, iterate, features, sizes, partitions, backlog };
