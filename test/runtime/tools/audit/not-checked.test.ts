import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { frazil } from '../../../support/built-cli.ts';
import { sabotage } from '../../../support/sabotage.ts';
import { catalog, pipeline, sink, table, toYaml } from '../../../support/specs.ts';
import { ingest } from '../../../support/workspace.ts';

/** The store fails every request under `path`. File modes would not stop root. */
const failing = (path, code) =>
  sabotage({
    'iceberg/storage/local-storage.ts': {
      onDisk: `((real) => (action, location, work) => location.includes('${path}')
        ? Promise.reject(new IcebergError('${code}', 'no entry')) : real(action, location, work))(onDisk)`,
    },
  });

test('what the audit may not read is listed, and an outage is an error', async () => {
  const files = { name: 'files', parquet: { path: 's3://b/out', partitionByTime: '"at"' } };
  const specs = [
    table('rows', { id: 'int', at: 'timestamptz' }),
    pipeline({ sinks: [sink('rows'), files] }),
  ];
  const { folder, warehouse } = await ingest(specs, [{ id: 1, at: '2025-01-02T03:00:00Z' }, '{']);
  const file = join(folder, 'spec.yaml');
  writeFileSync(file, toYaml([catalog({ type: 'hadoop', warehouse }), ...specs]));
  const audit = (env, ...flags) =>
    frazil(['audit', '--deep', '-f', file, '--warehouse', warehouse, ...flags], { env });

  const text = await audit(failing('/db/rows', 'Forbidden'));
  expect(text.code, text.stderr).toBe(0);
  expect(text.stdout).toMatch(
    /\nnot checked: db.rows: the audit may not read it: no entry\nOK: .* 1 thing could not be checked; the rest agrees.\n$/,
  );
  for (const path of ['_sinks/files', 'test_dead_letters']) {
    const { code, stdout, stderr } = await audit(failing(path, 'Forbidden'), '-o', 'json');
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject([
      { ok: true, notChecked: [{ kind: 'unchecked', place: expect.stringContaining(path) }] },
    ]);
  }
  expect(await audit(failing('/db/rows', 'Unavailable'))).toMatchObject({ code: 1, stdout: '' });
});
