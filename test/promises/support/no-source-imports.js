/** An ESLint rule: a file imports nothing of the source, itself or through other test files. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import ts from 'typescript';

const ROOT = join(import.meta.dirname, '../../..');

/** The chain of files by which an import reaches the source, if it does. */
function chainToSource(importer, specifier, seen) {
  if (/^frazil(\/|$)/.test(specifier)) return [specifier];
  if (!/^[./]/.test(specifier)) return undefined;
  const path = resolve(dirname(importer), specifier);
  const name = relative(ROOT, path);
  if (!name.startsWith(`test${sep}`)) return [name];
  if (seen.has(path) || !existsSync(path)) return undefined;
  seen.add(path);
  for (const { fileName } of ts.preProcessFile(readFileSync(path, 'utf8')).importedFiles) {
    const chain = chainToSource(path, fileName, seen);
    if (chain) return [name, ...chain];
  }
  return undefined;
}

export const noSourceImports = {
  meta: {
    type: 'problem',
    messages: {
      source: 'Tests of the promises must outlive the source, but this imports {{chain}}.',
    },
  },
  create: (context) => ({
    'ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration'({
      source,
    }) {
      if (typeof source?.value !== 'string') return;
      const chain = chainToSource(context.filename, source.value, new Set());
      if (chain)
        context.report({ node: source, messageId: 'source', data: { chain: chain.join(' > ') } });
    },
  }),
};
