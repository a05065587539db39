/** What happens to a table while a commit is on its way to Iceberg's REST catalog. */
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { parseResources } from '../../../../crds/load.ts';
import { stringifyJson } from '../../../../iceberg/spec/json.ts';
import { maintain } from '../../../../runtime/tools/maintain/maintain.ts';
import { startFaultProxy } from '../../../lab/fault-proxy.ts';
import { startIcebergJava } from '../../../lab/iceberg-java.ts';
import { startRestCatalog } from '../../../lab/rest-catalog.ts';
import { releaseCli } from '../../../promises/release.ts';
import { ageFiles } from '../../../support/aging.ts';
import { builtCli, frazil } from '../../../support/built-cli.ts';
import { sabotage } from '../../../support/sabotage.ts';
import { catalog, pipeline, table, toYaml } from '../../../support/specs.ts';
import { jsonLines, scratchFolder } from '../../../support/workspace.ts';

const SCHEMA = { type: 'struct', fields: [{ id: 1, name: 'id', required: false, type: 'int' }] };

let rest, java, release;

beforeAll(async () => {
  builtCli();
  [rest, release] = await Promise.all([startRestCatalog(), releaseCli()]);
  java = await startIcebergJava(rest.clientProperties);
});
afterAll(() => Promise.all([java?.stop(), rest?.stop()]));

const withoutFence = () =>
  sabotage({ 'iceberg/maintenance/orphans.ts': { raiseFence: (unfenced) => unfenced } });

/** A pipeline on a file, whose commands reach the catalog through a proxy. */
async function newPipeline({ branch = 'main', ...spec } = {}) {
  const name = `p${randomBytes(4).toString('hex')}`;
  const folder = scratchFolder();
  const proxy = await startFaultProxy(rest.uri);
  onTestFinished(() => proxy.stop());
  const text = toYaml([
    catalog({ type: 'rest', uri: proxy.url }),
    table('events', { id: 'int' }, { namespace: name }),
    pipeline(
      { sinks: [{ name: 'out', iceberg: { tableRef: { name: 'events' }, branch } }], ...spec },
      name,
    ),
  ]);
  const [file, input] = ['spec.yaml', 'input.jsonl'].map((each) => join(folder, each));
  writeFileSync(file, text);
  const [events, ledger] = [`${name}.events`, `frazil_default.${name}_ledger`];
  const resources = parseResources([{ file, text }]);
  const runArgs = (ids) => {
    appendFileSync(input, jsonLines(ids.map((id) => ({ id }))));
    return ['run', '-f', file, '--input', input];
  };
  const age = () => {
    const folders = [events, ledger].map((each) =>
      join(fileURLToPath(rest.warehouse), ...each.split('.')),
    );
    folders.filter(existsSync).forEach(ageFiles);
  };
  return {
    events,
    ledger,
    proxy,
    run: (ids, env = {}) => frazil(runArgs(ids), { env }),
    runReleased: (ids) =>
      new Promise((done) => execFile(process.execPath, [release, ...runArgs(ids)], done)),
    command: (args, env = {}) => frazil([...args, '-f', file], { env }),
    age,
    /** Ages every file and maintains the tables, without compaction. Gives the orphans. */
    async sweep() {
      age();
      const orphans = [];
      for await (const report of maintain({
        resources,
        ...resources,
        overrides: { compact: false },
      })) {
        expect(report.errors).toEqual([]);
        orphans.push(...report.orphans);
      }
      return orphans;
    },
    /** Does the work while the next commit of that kind to that table is held up. */
    during(held, work, action = 'add-snapshot') {
      return new Promise<unknown>((done, failed) => {
        proxy.intercept(async ({ path, body }, forward) => {
          if (!path.endsWith(held.split('.')[1]) || !body.includes(action)) return forward();
          proxy.intercept(undefined);
          await work().then(done, failed);
          return forward();
        });
      });
    },
    async alter(...updates) {
      const url = `${rest.uri}/v1/namespaces/${name}/tables/events`;
      const answer = await fetch(url, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: stringifyJson({ requirements: [], updates }),
      });
      expect(answer.status).toBe(200);
    },
    ids: async () =>
      (await java.read(events, { ref: branch })).map(({ id }) => id).sort((a, b) => a - b),
  };
}

describe('orphan removal beside a paused commit', () => {
  test('fails the first commit to a branch, which is sent again with new manifests', async () => {
    const it = await newPipeline({ branch: 'staging' });
    const [orphans, { code }] = await Promise.all([it.during(it.events, it.sweep), it.run([1])]);
    expect(orphans).toEqual(Array(2).fill(expect.stringMatching(/avro$/)));
    expect([code, await it.ids()]).toEqual([0, [1]]);

    const { snapshots } = await java.describe(it.events);
    expect(snapshots.map(({ operation }) => operation)).toEqual(['replace', 'append']);
    expect(orphans).not.toContain(snapshots[1].manifestList);
    await it.sweep();
    expect((await java.describe(it.events)).snapshots).toEqual(snapshots);
  });

  test.each([
    ['with no fence has its files written again once the commit has landed', false],
    ['with no fence and no such repair would leave a deleted manifest list', true],
  ])('%s', async (_, isBroken) => {
    const it = await newPipeline();
    const sweep = async () => {
      it.age();
      const slow = sleep(1000);
      const { stdout } = await it.command(['maintain', '--table', 'events'], withoutFence());
      expect(stdout).toContain('2 orphans removed');
      await slow;
    };
    const broken = sabotage({
      'iceberg/table/snapshot-writer.ts': { 'SnapshotWriter.prototype.restore': () => undefined },
    });
    await Promise.all([it.during(it.events, sweep), it.run([1], isBroken ? broken : {})]);
    if (isBroken) await expect(it.ids()).rejects.toThrow(/snap-.*avro/);
    else expect(await it.ids()).toEqual([1]);
  });

  test('has a checkpoint whose ledger files it takes read again', async () => {
    const it = await newPipeline({ transform: { deduplicate: { key: ['id'], window: '1h' } } });
    await it.run([1]);
    const [orphans, { code, stderr }] = await Promise.all([
      it.during(it.ledger, it.sweep),
      it.run([2]),
    ]);
    for (const folder of ['data', 'metadata', 'checkpoints', 'keys'])
      expect(orphans).toContainEqual(expect.stringContaining(`_ledger/${folder}/`));
    expect(code, stderr).toBe(0);
    await it.run([2, 3]);
    expect(await it.ids()).toEqual([1, 2, 3]);
    expect(await java.read(it.ledger)).toHaveLength(3);
  });

  test.each([
    ['has a compaction whose files it takes done again', false],
    ['would let a compaction commit deleted files if it did not heed the fence', true],
  ])('%s', async (_, isBroken) => {
    const it = await newPipeline();
    await java.createTable(it.events, {
      schema: SCHEMA,
    });
    for (const id of [1, 2]) await java.append(it.events, [{ id }]);
    const broken = sabotage({ 'iceberg/table/orphan-fence.ts': { findRemoved: () => undefined } });
    const [orphans, { code }] = await Promise.all([
      it.during(it.events, it.sweep),
      it.command(['maintain', '--table', 'events'], isBroken ? broken : {}),
    ]);
    expect(orphans).toContainEqual(expect.stringMatching(/parquet$/));
    const files = await java.planFiles(it.events);
    expect([code, ...files.map(({ path }) => existsSync(fileURLToPath(path)))]).toEqual([
      0,
      !isBroken,
    ]);
  });

  test('spares the manifests of version 0.1.0, which knows no fence', async () => {
    const it = await newPipeline();
    const sweep = async () => {
      await java.append(it.events, [{ id: 0 }]);
      return it.sweep();
    };
    const [, error] = await Promise.all([it.during(it.events, sweep), it.runReleased([1])]);
    expect([error, await it.ids()]).toEqual([null, [0, 1]]);
  });
});

test.each([
  ['keeps the snapshot that main is rolled back to meanwhile', false],
  ['would take main with that snapshot if it asserted no ref', true],
])('expiry %s', async (_, isBroken) => {
  const it = await newPipeline();
  await java.createTable(it.events, { schema: SCHEMA });
  for (const id of [1, 2]) await java.append(it.events, [{ id }]);
  const broken = sabotage({ 'iceberg/maintenance/expiry.ts': { assertRefs: () => [] } });
  const rollBack = async () => {
    const [{ snapshotId }] = (await java.describe(it.events)).snapshots;
    const ref = { 'ref-name': 'main', type: 'branch', 'snapshot-id': BigInt(snapshotId) };
    await it.alter({ action: 'set-snapshot-ref', ...ref });
  };
  await Promise.all([
    it.during(it.events, rollBack, 'remove-snapshots'),
    it.command(
      ['maintain', '--table', 'events', '--expire-snapshots-older-than', '0s'],
      isBroken ? broken : {},
    ),
  ]);
  expect(await java.read(it.events)).toEqual(isBroken ? [] : [{ id: 1 }]);
});

test.each([
  ['gets no plain file', false],
  ['would get a plain file if it were not checked', true],
])('a table that is encrypted between decide and publish %s', async (_, isBroken) => {
  const it = await newPipeline({ checkpoint: { tolerableFailures: 0 } });
  await java.createTable(it.events, {
    schema: SCHEMA,
    properties: { 'format-version': '3' },
  });
  const encrypt = async () => {
    await it.alter({ action: 'set-properties', updates: { 'encryption.key-id': 'key' } });
    await sleep(600); // Longer than a loaded table is trusted for.
  };
  const broken = sabotage({ 'iceberg/table/encryption.ts': { refuseEncrypted: () => undefined } });
  const [, { code, stderr }] = await Promise.all([
    it.during(it.ledger, encrypt),
    it.run([1], isBroken ? broken : {}),
  ]);
  const { snapshots } = await java.describe(it.events);
  expect([code, snapshots.length, stderr.includes('is encrypted')]).toEqual(
    isBroken ? [0, 1, false] : [1, 0, true],
  );
});

test.each([
  ['is sent again', false],
  ['would be lost if its answer were not checked', true],
])('a commit that is answered with 200 but not applied %s', async (_, isBroken) => {
  const it = await newPipeline();
  it.proxy.intercept((request, forward) => {
    if (request.path.endsWith('events') && request.body.includes('add-snapshot')) {
      it.proxy.intercept(undefined);
      Object.assign(request, { method: 'GET', body: Buffer.alloc(0) });
    }
    return forward();
  });
  const broken = sabotage({ 'iceberg/table/commit.ts': { checkApplied: () => undefined } });
  await it.run([1], isBroken ? broken : {});
  expect(await java.read(it.events)).toEqual(isBroken ? [] : [{ id: 1 }]);
});
