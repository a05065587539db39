import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratchFolder } from '../lab/support/process.ts';
import { install, nodes, pack } from './install.ts';

let folder, packed, folders;
beforeAll(async () => {
  folder = await scratchFolder('package');
  [packed, folders] = await Promise.all([pack(folder.path), nodes()]);
});
afterAll(() => folder?.remove());

test('the tarball holds what users need, and nothing else', () => {
  const needed = [
    'dist/cli/main.js',
    'dist/iceberg/catalog/api.d.ts',
    'schemas/frazil.schema.json',
    'LICENSE',
  ];
  expect(packed.files).toEqual(expect.arrayContaining(needed));
  const allowed =
    /^(dist\/(?!test).*\.(js|d\.ts)|examples\/.*\.(yaml|jsonl)|schemas\/.*|package\.json|README\.md|LICENSE)$/;
  expect(packed.files.filter((path) => !allowed.test(path))).toEqual([]);
});

test.each([
  [0, process.version],
  [1, 'v24.'],
])('it installs and runs the demo on Node %i, %s', async (index, version) => {
  const inProject = await install(packed.tarball, join(folder.path, String(index)), folders[index]);
  expect(await inProject('node', '--version')).toContain(version);
  expect(await inProject('npx', '--no', 'frazil-demo')).toContain('Committed 499,998 rows');
});
