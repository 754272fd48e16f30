// The MongoDB recipe, against MongoDB.

import { BSON, MongoClient } from 'mongodb';
import { samplesOf, useProject } from '../examples/samples.js';
import { range } from '../support/helpers.js';
import { throughRestart, useLossyProxy, useServer } from './fixtures.js';
import { startMongo } from './servers.js';

const project = useProject();
const mongo = useServer(startMongo);
const proxy = useLossyProxy(mongo, 'documents');
const [recipe] = samplesOf('docs/recipes.md', 'MongoDB');
let client;
let messages;

beforeEach(async () => {
  client = new MongoClient(mongo.url);
  await client.db().dropDatabase();
  const validator = { userId: { $type: 'string' } };
  messages = await client.db().createCollection('messages', { validator });
  await messages.createIndex({ text: 1 }, { unique: true });
});
afterEach(() => client?.close());

const program = (use, url = mongo.url) => `
  import { MongoClient } from 'mongodb';
  import { park } from './park.js';
  const client = new MongoClient('${url}', { serverSelectionTimeoutMS: 500 });
  const collection = client.db().collection('messages');
  ${recipe}
  const add = (texts, more) => texts.forEach((text) => inserts.add({ userId: 'u', text, ...more }));
  ${use}
  await inserts.close();
  await client.close();
  console.log(JSON.stringify(inserts.stats));`;

const add = (texts) => `add(${JSON.stringify(texts)});`;
const parked = () => project.parked().map(({ text }) => text);
const stored = async () => (await messages.find().sort('text').toArray()).map(({ text }) => text);
const withDuplicates = [...range(500), 7, ...range(498, 500), 600];

test('of 1,000 documents, only the two duplicates fail, and they are not retried', async () => {
  const stats = await project.run(program(add(withDuplicates)));
  expect(stats).toMatchObject({ batches: 1, delivered: 998, failed: 2, retries: 0 });
  expect([await stored(), parked()]).toEqual([range(998), [7, 600]]);
});

test('an invalid document fails alone, as does an _id that was taken', async () => {
  const use = `add([1, 2], { _id: 'same' }); add([3], { userId: null }); add([4]);`;
  expect(await project.run(program(use))).toMatchObject({ failed: 2, retries: 0 });
  expect([await stored(), parked()]).toEqual([
    [1, 4],
    [2, 3],
  ]);
});

test('a document that cannot be encoded is refused, and a parked one keeps its types', async () => {
  const use = `try { add([1], { 'nul \\0': 1 }); } catch {} add([2, 2], { at: new Date(0) });`;
  expect(await project.run(program(use))).toMatchObject({ accepted: 2, failed: 1 });
  expect(BSON.EJSON.deserialize(project.parked()[0])).toMatchObject({
    _id: { _bsontype: 'ObjectId' },
    at: new Date(0),
  });
});

test('after lost answers, what was stored is delivered, and the duplicates still fail', async () => {
  proxy.toLose = 2;
  const stats = await project.run(program(add(withDuplicates), proxy.url));
  expect(stats).toMatchObject({ delivered: 998, failed: 2, retries: 2 });
  expect([await stored(), parked()]).toEqual([range(998), [7, 600]]);
});

test("a duplicate's own text cannot make it look stored", async () => {
  const text = 'E11000 a index: _id_ b';
  proxy.toLose = 1;
  await project.run(program(add([text, text]), proxy.url));
  expect([await stored(), parked()]).toEqual([[text], [text]]);
});

test('a write concern that was not met is retried', async () => {
  const writeConcernError = { code: 64, errmsg: 'waiting for replication timed out' };
  await client.db('admin').command({
    configureFailPoint: 'failCommand',
    mode: { times: 1 },
    data: { failCommands: ['insert'], writeConcernError },
  });
  const stats = await project.run(program(add([1, 2, 1])));
  expect(stats).toMatchObject({ delivered: 2, failed: 1, retries: 1 });
});

test('stores every document through a restart', async () => {
  const use = `${add(range(1500))} await inserts.flush(); await outage(inserts); ${add(range(1500, 1500))}`;
  expect(await throughRestart(project, mongo, program(use))).toMatchObject({ delivered: 3000 });
  expect([await stored(), parked()]).toEqual([range(3000), []]);
});
