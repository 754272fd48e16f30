import { readFileSync } from 'node:fs';
import { assertObjectType, buildSchema, type GraphQLFieldResolver } from 'graphql';
import type { Sql, Todo, User } from './database.js';
import type { Sources } from './loaders.js';

export interface Context extends Sources {
  sql: Sql;
}

const resolvers = {
  Query: {
    todos: (_: unknown, { first }: { first: number }, { sql }: Context) =>
      sql<Todo>('SELECT * FROM todos ORDER BY id LIMIT $1', [first]),

    async users(_: unknown, __: unknown, { sql, users }: Context) {
      const all = await sql<User>('SELECT * FROM users ORDER BY id');
      for (const user of all) users.prime(user.id, user);
      return all;
    },
  },

  Mutation: {
    async createTodo(
      _: unknown,
      { text, userId }: Pick<Todo, 'text' | 'userId'>,
      context: Context,
    ) {
      const [todo] = await context.sql<Todo & { owner: User }>(
        `WITH added AS (INSERT INTO todos (text, "userId") VALUES ($1, $2) RETURNING *)
         SELECT added.*, to_json(users) AS owner FROM added JOIN users ON users.id = "userId"`,
        [text, userId],
      );
      context.users.prime(userId, todo!.owner);
      // Pages that this request has already read are out of date.
      context.todoPages.clearAll();
      return todo;
    },
  },

  Todo: {
    user: ({ userId }: Todo, _: unknown, { users }: Context) => users.load(userId),
  },

  User: {
    todos: ({ id }: User, page: { first: number; offset: number }, { todoPages }: Context) =>
      todoPages.load({ userId: id, ...page }),
  },
};

export const schema = buildSchema(readFileSync(new URL('schema.graphql', import.meta.url), 'utf8'));

for (const [type, fields] of Object.entries(resolvers)) {
  const declared = assertObjectType(schema.getType(type)).getFields();
  for (const [field, resolve] of Object.entries(fields)) {
    declared[field]!.resolve = resolve as GraphQLFieldResolver<unknown, Context>;
  }
}
