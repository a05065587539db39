import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as policy from '../../../runtime/commit/stop-policy.ts';
import { frazil } from '../../support/built-cli.ts';
import { canal } from '../../support/changes.ts';
import { guarded, replace } from '../../support/guarded.ts';
import { catalog, computed, pipeline, sink, table, toYaml } from '../../support/specs.ts';
import { ingest, jsonLines, scratchFolder, stream } from '../../support/workspace.ts';
import { failureOf, ids } from './faults.ts';

const specs = (more = {}) => [
  table('t', { id: 'int', n: 'int' }),
  pipeline({
    badRecords: { policy: 'Stop' },
    source: { columns: [{ name: 'text', type: 'string' }] },
    sinks: [sink('t', { columns: computed({ n: 'text::INTEGER' }) })],
    ...more,
  }),
];
const ROWS = 'SELECT id FROM db.t ORDER BY 1';
const BAD = { decoding: { id: 'x' }, SQL: { id: 99, text: 'x' } };

for (const [finder, bad] of Object.entries(BAD)) {
  guarded(`the records before one that ${finder} refuses are committed`, {
    async act() {
      const send = stream(specs());
      const run = await send([]);
      return { run, failure: await failureOf(send([...ids(0, 3), bad, ...ids(4, 6)])) };
    },
    async check({ run, failure }) {
      expect(failure).toMatchObject({
        reason: 'BadRecord',
        message: expect.stringContaining('offset 3'),
      });
      expect(await run.column(ROWS)).toEqual([0, 1, 2]);
    },
    removeMend: () => replace(policy, 'ingestUntilStopped', (source, work) => work(source)),
  });
}

test('it stops at the first of any bad records, and goes on once they are mended', async () => {
  const kinds = fc.array(fc.constantFrom('good', 'good', 'decoding', 'SQL'), { maxLength: 8 });
  const transforms = fc.constantFrom({}, { deduplicate: { key: ['id'], window: '1h' } });
  const property = fc.asyncProperty(kinds, transforms, async (drawn, transform) => {
    const [folder, all] = [scratchFolder(), specs({ transform })];
    const records = [...drawn.map((kind, id) => BAD[kind] ?? { id }), BAD.SQL];
    const first = records.findIndex((each) => Object.values(BAD).includes(each));
    const run = await ingest(all, [], folder);
    await expect(ingest(all, records, folder)).rejects.toThrow(`offset ${first}:`);
    expect(await run.column(ROWS)).toEqual(ids(0, first).map(({ id }) => id));

    await ingest(all, ids(0, records.length), folder);
    expect(await run.column(ROWS)).toEqual(records.map((_, id) => id));
  });
  await fc.assert(property, { numRuns: 8 });
});

test('the committed records still tell the file from another', async () => {
  const folder = scratchFolder();
  await expect(ingest(specs(), [...ids(0, 3), BAD.SQL], folder)).rejects.toThrow('offset 3');
  await expect(ingest(specs(), ids(10, 15), folder)).rejects.toMatchObject({
    reason: 'SourceChanged',
  });
});

test('the changes before a schema conflict are committed', async () => {
  const dynamic = { catalogRef: { name: 'lake' }, namespace: 'db', table: 't' };
  const iceberg = { dynamic, onSchemaConflict: 'Stop' };
  const send = stream([
    pipeline({ source: { format: 'canal-json' }, sinks: [{ name: 't', iceberg }] }),
  ]);
  const insert = (id, n) => canal('INSERT', [{ id, n: '7' }], { types: { id: 'int', n }, es: id });
  const run = await send([insert(1, 'int')]);
  await expect(
    send([insert(2, 'int'), insert(3, 'text'), insert(4, 'text')]),
  ).rejects.toMatchObject({
    reason: 'SchemaConflict',
  });
  expect(await run.column(ROWS)).toEqual([1, 2]);
});

test('a pipe cannot be read again, and the message says what that means', async () => {
  const folder = scratchFolder();
  const file = join(folder, 'spec.yaml');
  writeFileSync(file, toYaml([catalog({ type: 'hadoop', warehouse: folder }), ...specs()]));
  const stdin = jsonLines([...ids(0, 3), BAD.SQL]);
  const { code, stderr } = await frazil(['run', '-f', file, '--input', '-'], { stdin });
  expect(code).toBe(1);
  expect(stderr).toMatch(/offset 3: .* The records before it are not committed: .* a pipe/);
});
