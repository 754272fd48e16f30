// What Kinesis shares with the other services: the check of a field's spelling, and of a status.

import { kinesisBatcher, kinesisSender } from 'batchline/kinesis';
import { catchWarnings } from '../support/helpers.js';

const failingWith = (error) => ({ stream: 's', client: { send: () => Promise.reject(error) } });

test.each([
  ['Data', 'data'],
  ['PartitionKey', 'partitionKey'],
  ['ExplicitHashKey', 'explicitHashKey'],
])("a record's %s is refused, naming %s", async (name, ours) => {
  const target = failingWith(new Error('sent'));
  const record = { data: 'd', [name]: '1' };
  const message = `A record's ${name} would not be sent. Write it as ${ours}`;
  expect(() => kinesisBatcher(target).add(record)).toThrow(message);
  expect(await kinesisSender(target)([record])).toMatchObject([{ message, retryable: false }]);
});

test('any other likeness is sent with one warning, and so is the name of its own stream', async () => {
  const warnings = catchWarnings();
  const fields = [{ partition_key: '1' }, { explicitHashkey: '1' }, { StreamName: 's' }];
  const records = fields.map((more) => ({ data: 'd', ...more }));
  const results = await kinesisSender(failingWith(new Error('sent')))(records);
  expect(results.map(({ message }) => message)).toEqual(['sent', 'sent', 'sent']);
  expect(warnings).toEqual([expect.stringMatching(/partition_key .* Write it as partitionKey$/)]);
});

test("a field that resembles none of a record's is the user's own", async () => {
  const record = { data: 'd', id: 1, key: 'k', metadata: {}, partitionKey: 'p', PartitionKey: 'p' };
  expect(await kinesisSender(failingWith(new Error('sent')))([record])).toMatchObject([
    { message: 'sent' },
  ]);
});

test.each([
  [200, true],
  [403, false],
  [413, false],
  [429, true],
  [502, true],
  [503, true],
])('a %i that an older SDK could not parse is retryable: %p', async (statusCode, retryable) => {
  const error = Object.assign(new SyntaxError('No'), { $metadata: {}, $response: { statusCode } });
  expect(await kinesisSender(failingWith(error))([{ data: 'd' }])).toMatchObject([{ retryable }]);
});
