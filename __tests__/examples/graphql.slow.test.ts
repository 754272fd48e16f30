import { postJson, runScript, startServer } from '../support/child.js';
import { range, sleep } from '../support/helpers.js';

// A busy machine can miss the example's own deadline. This one outlasts any test.
const RPC_DEADLINE_MS = '3600000';
const start = (LOADERS) =>
  startServer(['examples/graphql/server.ts'], { LOADERS, RPC_DEADLINE_MS });

let batched, plain;
beforeAll(async () => {
  [batched, plain] = await Promise.all([start('on'), start('off')]);
});
afterAll(() => Promise.all([batched.stop(), plain.stop()]));

/** The reply, and how many SQL statements the server printed for it. */
async function ask(server, query, variables) {
  const from = server.lines.length;
  const reply = await (await postJson(`${server.url}/graphql`, { query, variables })).json();
  const printed = (start) =>
    server.lines.slice(from).filter((line) => line.startsWith(start)).length;
  while (!printed('Answered')) await sleep(5);
  return { ...reply, queries: printed('SQL') };
}

test.each([1, 7, 50])(
  '%p to-dos with their users take 2 queries, and N+1 without loaders',
  async (first) => {
    const query = `{ todos(first: ${first}) { id user { name } } }`;
    const data = {
      todos: range(first).map((n) => ({ id: n + 1, user: { name: `user ${(n % 5) + 1}` } })),
    };
    expect(await ask(batched, query)).toEqual({ data, queries: 2 });
    expect(await ask(plain, query)).toEqual({ data, queries: first + 1 });
  },
);

test.each([
  ['{ users { todos { user { name } } } }', 2],
  ['{ todos { user { todos { user { name } } } } }', 3],
])('%s takes one query a level at most', async (query, queries) => {
  const { data } = await ask(plain, query);
  expect(data).toBeTruthy();
  expect(await ask(batched, query)).toEqual({ data, queries });
});

test('a paginated field takes one query for each set of arguments', async () => {
  const { data, queries } = await ask(
    batched,
    '{ users { a: todos(first: 2) { id } b: todos(first: 2, offset: 2) { id } c: todos(first: 2) { id } } }',
  );
  expect(data.users[1]).toEqual({
    a: [{ id: 2 }, { id: 7 }],
    b: [{ id: 12 }, { id: 17 }],
    c: [{ id: 2 }, { id: 7 }],
  });
  expect(queries).toBe(1 + 2);
});

test.each([1, 7, 50])('the users of %p to-dos take one RPC', async (first) => {
  const from = batched.lines.length;
  await ask(batched, `{ todos(first: ${first}) { user { name } } }`);
  expect(batched.lines.slice(from).filter((line) => line.startsWith('RPC'))).toHaveLength(1);
});

test('a missing user fails that field alone', async () => {
  const { data, errors, queries } = await ask(
    batched,
    '{ a: user(id: 1) { name } b: user(id: 99) { name } }',
  );
  expect([data, queries]).toEqual([{ a: { name: 'user 1' }, b: null }, 1]);
  expect(errors).toMatchObject([{ message: 'There is no user 99', path: ['b'] }]);
});

test('a user service that hangs fails the call at its deadline', async () => {
  const { stdout } = await runScript(`
    import { connectToUsers, startUserService } from './examples/graphql/users.ts';
    const service = await startUserService(() => new Promise(() => {}));
    await connectToUsers(service.address, 100).get([1]).catch(({ message }) => console.log(message));
    service.stop();`);
  expect(stdout).toContain('DEADLINE_EXCEEDED');
});

test('two requests share no cache', async () => {
  const query = '{ todos(first: 1) { user { name } } }';
  expect([(await ask(batched, query)).queries, (await ask(batched, query)).queries]).toEqual([
    2, 2,
  ]);
});

test('createTodo returns its user with no further query, and its text stays text', async () => {
  const text = "'); DROP TABLE todos; --";
  const mutation =
    'mutation ($text: String!) { createTodo(text: $text, userId: 3) { text user { name } } }';
  expect(await ask(batched, mutation, { text })).toEqual({
    data: { createTodo: { text, user: { name: 'user 3' } } },
    queries: 1,
  });
});
