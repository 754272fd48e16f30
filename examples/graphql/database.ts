import { PGlite } from '@electric-sql/pglite';

export interface User {
  id: number;
  name: string;
}

export interface Todo {
  id: number;
  text: string;
  done: boolean;
  userId: number;
}

export type Sql = <Row>(text: string, params?: unknown[]) => Promise<Row[]>;

/** Opens a database of 5 users with 10 to-dos each. `sql` prints each statement that it runs. */
export async function openDatabase() {
  const db = new PGlite();
  await db.exec(`
    CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL);
    CREATE TABLE todos (
      id serial PRIMARY KEY,
      text text NOT NULL,
      done boolean NOT NULL DEFAULT false,
      "userId" int NOT NULL REFERENCES users
    );
    INSERT INTO users (name) SELECT 'user ' || n FROM generate_series(1, 5) AS n;
    INSERT INTO todos (text, "userId") SELECT 'task ' || n, (n - 1) % 5 + 1 FROM generate_series(1, 50) AS n;
  `);
  const sql: Sql = async <Row>(text: string, params: unknown[] = []) => {
    console.log(`SQL ${text.replace(/\s+/g, ' ')} ${JSON.stringify(params)}`);
    return (await db.query<Row>(text, params)).rows;
  };
  return { sql, close: () => db.close() };
}
