import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { definitionOf } from '../../crds/generate/definitions.ts';
import { generatedFiles } from '../../crds/generate/files.ts';
import { CUSTOM_KINDS } from '../../crds/generate/kinds.ts';
import { walk } from '../../crds/generate/openapi.ts';

test.each([...generatedFiles()])('%s is as `npm run generate` would write it', (path, content) => {
  expect(readFileSync(path, 'utf8')).toBe(content);
});

test.each(CUSTOM_KINDS)('kubectl explain has words for every field of %s', (kind) => {
  const fields = [...walk(definitionOf(kind).spec.versions[0].schema.openAPIV3Schema)].filter(
    ({ path }) => /^(spec|status)/.test(path) && !path.endsWith('[]'),
  );
  expect(fields.length).toBeGreaterThan(20);
  expect(fields.filter(({ schema }) => !schema.description).map(({ path }) => path)).toEqual([]);
});
