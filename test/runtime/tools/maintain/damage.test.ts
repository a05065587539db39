/** Tables that are not what they seem. One run of `maintain` meets them all, and one without its checks. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connectCatalog } from '../../../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../../../iceberg/catalog/ensure.ts';
import { readManifestList } from '../../../../iceberg/manifest/manifest-list.ts';
import { headOf } from '../../../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../../../iceberg/table/actions.ts';
import { rewriteMetadata } from '../../../iceberg/table/fixtures.ts';
import { definition, sampleFile } from '../../../iceberg/table/samples.ts';
import { ageFiles } from '../../../support/aging.ts';
import { frazil } from '../../../support/built-cli.ts';
import { sabotage } from '../../../support/sabotage.ts';
import { catalog as catalogSpec, table as tableSpec, toYaml } from '../../../support/specs.ts';
import { scratchFolder } from '../../../support/workspace.ts';

const pathOf = (location) => location.replace('file://', '');

function plant(location) {
  fs.mkdirSync(join(pathOf(location), '..'), { recursive: true });
  fs.writeFileSync(pathOf(location), '');
  return location;
}

/** What is left is a valid Avro file with no records. */
function cutAfterHeader(location) {
  const bytes = fs.readFileSync(pathOf(location));
  fs.truncateSync(pathOf(location), bytes.indexOf(bytes.subarray(-16)) + 16);
}

const encrypt =
  (change) =>
  async ({ rewrite, table }) => {
    await rewrite(change);
    return plant(`${table.metadata.location}/data/known-only-to-those-with-the-key`);
  };

/** Each gets a table with one file, and gives a file that must survive, if it is not that one. */
const CASES = {
  key_id: [/is encrypted/, encrypt(() => ({ properties: { 'encryption.key-id': 'k' } }))],
  keys: [/is encrypted/, encrypt(() => ({ 'encryption-keys': [{ 'key-id': 'k' }] }))],
  keyed_snapshot: [
    /is encrypted/,
    encrypt(({ snapshots }) => ({
      snapshots: snapshots.map((each) => ({ ...each, 'key-id': 'k' })),
    })),
  ],
  keyed_file: [
    /is encrypted/,
    async (it) => {
      await it.append({ keyMetadata: Buffer.from('k') });
      return encrypt(() => ({}))(it);
    },
  ],
  short_manifest: [
    /is cut short/,
    async ({ table }) => {
      const [manifest] = await readManifestList(table.storage, headOf(table.metadata));
      cutAfterHeader(manifest.manifest_path);
    },
  ],
  short_list: [
    /names no manifest/,
    ({ table }) => cutAfterHeader(headOf(table.metadata)['manifest-list']),
  ],
  lost_head: [
    /names a snapshot that the table lacks/,
    ({ rewrite }) => rewrite(() => ({ snapshots: [] })).then(() => undefined),
  ],
  copy: [
    /may be a copy/,
    async ({ table, rewrite }) => {
      const original = `${table.metadata.location}_original`;
      await rewrite(() => ({ location: original }));
      return plant(`${original}/data/added-since.parquet`);
    },
  ],
  linked: [
    /^$/,
    async ({ table: { metadata }, append }) => {
      fs.symlinkSync(pathOf(metadata.location), pathOf(`${metadata.location}_link`));
      await append({ path: `${metadata.location}_link/data/second.parquet` });
      return plant(`${metadata.location}/data/second.parquet`);
    },
  ],
  pending_version: [
    /^$/,
    ({ table: { metadata, metadataLocation } }) => {
      const pending = `${metadata.location}/metadata/00003-pending.metadata.json`;
      fs.copyFileSync(pathOf(metadataLocation), pathOf(pending));
      return pending;
    },
  ],
  unstamped_manifest: [
    /^$/,
    async ({ table, append, rewrite }) => {
      const { location } = table.metadata;
      const after = await append({
        path: `${location}/data/frazil-${'0'.repeat(16)}-0-5-x.parquet`,
      });
      const [{ manifest_path: path }] = await readManifestList(
        after.storage,
        headOf(after.metadata),
      );
      const unstamped = path.replace(/frazil-t\d+-/, '');
      fs.renameSync(pathOf(path), pathOf(unstamped));
      await rewrite(() => table.metadata);
      return unstamped;
    },
  ],
} satisfies Record<string, [RegExp, (it) => unknown]>;

async function maintainAll(env) {
  const warehouse = scratchFolder();
  const catalog = await connectCatalog({ type: 'hadoop', warehouse });
  const precious = new Map();
  for (const [name, [, damage]] of Object.entries(CASES)) {
    const empty = await ensureTable(catalog, { namespace: ['db'], name }, definition());
    const append = async (more) =>
      (await appendFiles(catalog, empty, { files: [sampleFile(empty, 0, more)] })).table;
    const path = plant(`${empty.metadata.location}/data/first.parquet`);
    const table = await append({ path });
    const rewrite = (change) => rewriteMetadata(catalog, table, change);
    precious.set(name, (await damage({ table, append, rewrite })) ?? path);
  }
  ageFiles(warehouse);
  const stdin = toYaml([
    catalogSpec({ type: 'hadoop', warehouse }),
    ...Object.keys(CASES).map((name) =>
      tableSpec(
        name.replaceAll('_', '-'),
        { id: 'int' },
        { name, maintenance: { compact: false } },
      ),
    ),
  ]);
  const { stdout, stderr } = await frazil(['maintain', '-f', '-', '-o', 'json'], { stdin, env });
  expect(stdout, stderr).not.toBe('');
  return JSON.parse(stdout).map(({ table, notes, errors }) => {
    const name = table.replace('db.', '');
    return {
      name,
      said: [...notes, ...errors].join(),
      survives: fs.existsSync(pathOf(precious.get(name))),
    };
  });
}

test('maintenance takes no file from a table that is encrypted, damaged, copied or mid-commit', async () => {
  expect(await maintainAll({})).toEqual(
    Object.entries(CASES).map(([name, [said]]) => ({
      name,
      said: expect.stringMatching(said),
      survives: true,
    })),
  );
});

test('it would take one from each without its checks', async () => {
  const nothing = () => undefined;
  const reports = await maintainAll(
    sabotage({
      'iceberg/table/encryption.ts': { refuseEncrypted: nothing },
      'iceberg/table/appendable.ts': { checkRefs: nothing },
      'iceberg/manifest/manifest-reader.ts': { checkLength: nothing },
      'iceberg/manifest/manifest-list.ts': { checkListed: nothing },
      'iceberg/maintenance/references.ts': { whyFilesAreShared: nothing },
      'iceberg/maintenance/orphans.ts': {
        nameOf: (location) => location,
        mayBecomeCurrent: () => false,
        awaitedCommits: () => [],
      },
    }),
  );
  expect(reports.map(({ name, survives }) => [name, survives])).toEqual(
    Object.keys(CASES).map((name) => [name, false]),
  );
});
