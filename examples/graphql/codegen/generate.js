// Runs GraphQL Code Generator through its API, since its CLI needs Node 22.

import { readFileSync, writeFileSync } from 'node:fs';
import { codegen } from '@graphql-codegen/core';
import * as typescript from '@graphql-codegen/typescript';
import * as resolvers from '@graphql-codegen/typescript-resolvers';
import { parse } from 'graphql';

const HEADING = `// Made from schema.graphql by \`npm run example:graphql:types\`. Do not edit.
/* eslint-disable @typescript-eslint/no-explicit-any */
`;

const types = await codegen({
  filename: 'resolvers.generated.ts',
  schema: parse(readFileSync(new URL('../schema.graphql', import.meta.url), 'utf8')),
  documents: [],
  plugins: [{ typescript: {} }, { resolvers: {} }],
  pluginMap: { typescript, resolvers },
  config: {
    useTypeImports: true,
    contextType: './loaders.js#Context',
    mappers: { Todo: './database.js#Todo as TodoRow', User: './database.js#User as UserRow' },
  },
});
writeFileSync(new URL('../resolvers.generated.ts', import.meta.url), HEADING + types);
