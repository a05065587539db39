import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { scratchFolder as labFolder } from '../../lab/support/process.ts';
import { builtCli, frazil, ROOT } from '../../support/built-cli.ts';
import { catalog, pipeline, secret, sink, table, toYaml } from '../../support/specs.ts';
import { scratchFolder } from '../../support/workspace.ts';
import { conformsAsCatalog } from './conformance.ts';

const EXAMPLE = join(ROOT, 'examples/custom-catalog/pointers.ts');

describe('the example', () => {
  let folder;
  beforeAll(async () => {
    folder = await labFolder('custom');
    vi.stubEnv('FRAZIL_CATALOG_MODULES', `another, ${EXAMPLE}`);
  });
  afterAll(() => folder.remove());
  conformsAsCatalog(
    () => ({
      type: 'custom',
      warehouse: folder.path,
      custom: { module: EXAMPLE, properties: { registry: `${folder.path}/registry` }, secrets: {} },
    }),
    { isFlat: true },
  );
});

it('a pipeline runs on it only once it is allowed', async () => {
  const folder = scratchFolder();
  const module = join(builtCli(), '../../examples/custom-catalog/pointers.js');
  const custom = {
    module,
    properties: { registry: `${folder}/registry` },
    secretRef: { name: 'login', keys: ['token'] },
  };
  const file = join(folder, 'spec.yaml');
  writeFileSync(
    file,
    toYaml([
      catalog({ type: 'custom', custom, warehouse: folder }),
      secret('login', { token: 't' }),
      table('events', { id: 'int' }),
      pipeline({ sinks: [sink('events')] }),
    ]),
  );
  const run = (allowed) =>
    frazil(['run', '-f', file, '--input', '-'], {
      stdin: '{"id": 1}',
      env: { FRAZIL_CATALOG_MODULES: allowed },
    });
  expect(await run(`${module}x`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is not allowed'),
  });
  expect(await run(module)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('1 written'),
  });
});

it.each([
  ['export const other = 1;', 'has no function as its default export'],
  ['export default () => ({ check() {} });', 'lacks listNamespaces'],
  ['export default ({ secrets }) => { throw new Error(Object.keys(secrets).join()); };', 'token'],
])('the module `%s` is refused', async (source, message) => {
  const module = join(scratchFolder(), 'catalog.mjs');
  writeFileSync(module, source);
  vi.stubEnv('FRAZIL_CATALOG_MODULES', module);
  await expect(
    connectCatalog({ type: 'custom', custom: { module, properties: {}, secrets: { token: 't' } } }),
  ).rejects.toThrow(message);
});
