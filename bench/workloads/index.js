// A workload has a number of `items`, 0 and up, and `contenders` that each pass all of them to
// `sink(batch)`. `numberOf(item, position)` says which item it is, where that is not plain.
// With `countsProcessor`, time is that of the processor in the contender's own process.
// Ratios are to the first contender.

import {
  adaptive,
  add,
  backlog,
  bytes,
  features,
  keys,
  partitioned,
  partitions,
  sizes,
} from './add.js';
import { dynamodb, sqs } from './aws.js';
import { iterate } from './iterate.js';
import { journal, synced } from './journal.js';
import { aggregated, plain } from './kinesis.js';
import { loader } from './loader.js';
import { submit } from './submit.js';

export const workloads = {
  add,
  bytes,
  partitioned,
  submit,
  loader,
  iterate,
  aggregated,
  plain,
  sqs,
  dynamodb,
  journal,
  synced,
  features,
  adaptive,
  sizes,
  partitions,
  backlog,
  keys,
};
