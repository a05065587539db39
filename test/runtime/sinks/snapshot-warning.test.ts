import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { frazil } from '../../support/built-cli.ts';
import { catalog, pipeline, sink, table, toYaml } from '../../support/specs.ts';
import { jsonLines, scratchFolder } from '../../support/workspace.ts';

test('a table whose snapshots make commits slow gets a warning that names the setting', async () => {
  const folder = scratchFolder();
  const place = { type: 'hadoop', warehouse: join(folder, 'lake') };
  const [spec, input] = [join(folder, 'spec.yaml'), join(folder, 'input.jsonl')];
  const sinks = [sink('events')];
  writeFileSync(
    spec,
    toYaml([catalog(place), table('events', { id: 'int' }), pipeline({ sinks })]),
  );
  const records = [];
  async function warningsOfACommit() {
    records.push({ id: records.length });
    writeFileSync(input, jsonLines(records));
    const { code, stderr } = await frazil(['run', '-f', spec, '--input', input]);
    expect(code, stderr).toBe(0);
    return stderr.split('\n').filter((line) => line.includes('expireSnapshotsOlderThan'));
  }
  await warningsOfACommit();

  const lake = await connectCatalog(place);
  const events = await lake.loadTable({ namespace: ['db'], name: 'events' });
  const [first] = events.metadata.snapshots;
  const updates = Array.from({ length: 4997 }, (_, at) => ({
    action: 'add-snapshot',
    snapshot: {
      ...first,
      summary: { operation: 'append' },
      'snapshot-id': BigInt(at + 1),
      'sequence-number': at + 2,
    },
  }));
  await lake.commit(events, { requirements: [], updates });

  expect(await warningsOfACommit()).toEqual([]);
  expect(await warningsOfACommit()).toEqual([expect.stringMatching(/db\.events.*5000/)]);
});
