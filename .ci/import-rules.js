// ESLint rules for the direction of imports. Imports of types count too, which is what the usual
// plugins leave out.

import { readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import typescript from 'typescript';

const root = join(import.meta.dirname, '..');

const resolve = (file, specifier) => join(dirname(file), specifier).replace(/\.js$/, '.ts');

function importsOf(file) {
  const { importedFiles } = typescript.preProcessFile(readFileSync(join(root, file), 'utf8'));
  return importedFiles
    .filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => resolve(file, fileName));
}

/** A chain of imports that leads from one file to another, if there is one. */
function findChain(from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of importsOf(from)) {
    const chain = findChain(next, to, seen);
    if (chain) return [from, ...chain];
  }
}

/** Makes a rule of `check(file, imported)`, which gives a complaint or nothing. */
function ruleOf(check) {
  return {
    create(context) {
      const file = relative(root, context.filename);
      const visit = ({ source }) => {
        const message = source?.value.startsWith('.') && check(file, resolve(file, source.value));
        if (message) context.report({ node: source, message });
      };
      return { 'ImportDeclaration, ExportNamedDeclaration, ExportAllDeclaration': visit };
    },
  };
}

export function importRules(layers) {
  const homes = layers
    .flatMap((paths, depth) => paths.map((path) => ({ path, depth })))
    .sort((a, b) => b.path.length - a.path.length);
  const homeOf = (file) => homes.find(({ path }) => file.startsWith(path));

  const pointDown = ruleOf((file, imported) => {
    const [from, to] = [homeOf(file), homeOf(imported)];
    if (!from || !to) return 'Give this folder a place in the layers of eslint.config.js.';
    if (from !== to && to.depth <= from.depth) return `${from.path} must not import ${to.path}.`;
  });
  const noCircle = ruleOf((file, imported) => {
    const chain = findChain(imported, file);
    return chain && `This import closes a circle: ${chain.join(' → ')}.`;
  });
  return { rules: { 'point-down': pointDown, 'no-circle': noCircle } };
}
