import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const forbidImports = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

export default defineConfig(
  { ignores: ['dist', '.stryker-tmp'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts', 'examples/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  forbidImports(
    ['src/core/**'],
    '^(?!\\./|\\.\\./support/|eventemitter3$)',
    'The core needs only eventemitter3.',
  ),
  forbidImports(
    ['src/iterate/**', 'src/loader/**'],
    '^(?!\\./|\\.\\./(core|queue|support)/|eventemitter3$)',
    'The main entry point must bundle for browsers.',
  ),
  forbidImports(['src/otel/**'], '^\\.\\./(?!index\\.js$)', 'Use the public API only.'),
);
