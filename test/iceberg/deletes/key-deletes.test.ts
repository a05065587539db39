/** One process that keeps its index from commit to commit, beside others that have their own. */
import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { KeyDeletes } from '../../../iceberg/deletes/key-deletes.ts';
import { RowIndex } from '../../../iceberg/deletes/row-index.ts';
import { KeyCache } from '../../../iceberg/index/key-cache.ts';
import { Run } from '../../../iceberg/index/run.ts';
import { compact, nothingCompacted } from '../../../iceberg/maintenance/compaction.ts';
import { writeEqualityDeletes } from '../../../iceberg/parquet/delete-writer.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { writeDataFiles } from '../../../iceberg/parquet/writer.ts';
import { headOf } from '../../../iceberg/spec/metadata.ts';
import { LocalStorage } from '../../../iceberg/storage/local-storage.ts';
import { appendFiles, rowDelta } from '../../../iceberg/table/actions.ts';
import { WORKING_SETTINGS } from '../../../runtime/transform/engine/allowance.ts';
import { Engine } from '../../../runtime/transform/engine/engine.ts';
import { pipeline, sink, table } from '../../support/specs.ts';
import { ingest } from '../../support/workspace.ts';

const TOTALS = 'SELECT count(*), count(DISTINCT id), sum(n) FROM db.t';
const rowsOf = (from, to, n) =>
  `SELECT id::INTEGER AS id, ${n}::BIGINT AS n FROM range(${from}, ${to}) AS t(id)`;

async function openTable(layout = {}) {
  const declared = table('t', { id: 'int!', n: 'long' }, { primaryKey: ['id'], ...layout });
  const run = await ingest([declared, pipeline({ sinks: [sink('t')] })], []);
  const catalog = await connectCatalog({ type: 'hadoop', warehouse: run.warehouse });
  const engine = await Engine.open(WORKING_SETTINGS);
  onTestFinished(() => engine.close());
  const use = (work) =>
    engine.use((connection) => work({ connection, scratchDirectory: engine.directory }));
  let writers = 0;

  function newWriter(limits = {}) {
    const directory = join(engine.directory, `cache-${writers++}`);
    const cache = new KeyCache({ directory, maxBytes: 2 ** 30, reservedBytes: 0, ...limits });
    const index = new RowIndex(cache);
    onTestFinished(() => void cache.clear());
    /** `meanwhile` runs between an attempt's look at the table and its commit. */
    const upsert = (query, { meanwhile = undefined, hasVersion = false } = {}) =>
      use(async (setting) => {
        const request = { ...setting, table: await run.load('db.t'), query };
        const rows = await writeDataFiles(request);
        const keys = await writeEqualityDeletes(request, ['id'], 0, hasVersion ? 'n' : undefined);
        await withWorkspace(setting, async (workspace) => {
          const deletes = new KeyDeletes(workspace, index, {
            files: [...rows, ...keys],
            versionId: hasVersion ? 2 : undefined,
          });
          let attempt = 0;
          const resolve = async (head) => {
            const resolution = await deletes.resolve(head);
            await meanwhile?.(attempt++);
            return resolution;
          };
          await rowDelta(catalog, request.table, { files: rows, resolve });
        });
      });
    return { upsert, cache, directory };
  }

  return {
    ...{ run, catalog, newWriter },
    totals: async () => (await run.query(TOTALS))[0],
    append: (query) =>
      use(async (setting) => {
        const loaded = await run.load('db.t');
        await appendFiles(catalog, loaded, {
          files: await writeDataFiles({ ...setting, table: loaded, query }),
        });
      }),
    /** `meanwhile` runs before each try at the commit. */
    compact: (meanwhile) =>
      use(async (setting) => {
        let attempt = 0;
        const commit = async (...args) => (await meanwhile(attempt++), catalog.commit(...args));
        const done = nothingCompacted();
        const racing = { commit, loadTable: (name) => catalog.loadTable(name) };
        await compact(
          await run.load('db.t'),
          { ...setting, catalog: racing, branch: 'main' },
          done,
        );
        return done;
      }),
  };
}

/** Gives how many data files have been read since. */
function countReads() {
  const spy = vi.spyOn(LocalStorage.prototype, 'localCopy');
  onTestFinished(() => spy.mockRestore());
  return async (run) => {
    const paths = spy.mock.calls.map(([path]) => path);
    const data = (await run.filesIn('db.t')).filter(({ content }) => content === 'data');
    spy.mockClear();
    return data.filter(({ path }) => paths.includes(path)).length;
  };
}

async function expectOneDeleteFileEach(run) {
  const deletes = (await run.filesIn('db.t')).filter(({ content }) => content !== 'data');
  expect(new Set(deletes.map(({ content }) => content))).toEqual(new Set(['position-deletes']));
  expect(new Set(deletes.map(({ referencedDataFile }) => referencedDataFile)).size).toBe(
    deletes.length,
  );
}

describe('the key index', () => {
  test('reads each data file once, and none whose bounds rule the keys out', async () => {
    const { run, newWriter, append, totals } = await openTable();
    await append(rowsOf(0, 1000, 0));
    await append(rowsOf(5000, 6000, 0));
    const [{ upsert }, reads] = [newWriter(), countReads()];
    for (let round = 0; round < 12; round++) {
      await upsert(`FROM (${rowsOf(0, 1000, 1)}) WHERE id % 12 = ${round} OR id IN (0, 999)`);
      expect(await reads(run)).toBe(1);
    }
    expect(await totals()).toEqual([2000, 2000, 1000]);
    await expectOneDeleteFileEach(run);
  });

  test.each([
    ['is deleted', (directory) => rmSync(directory, { recursive: true })],
    [
      'is overwritten',
      (directory) => {
        for (const path of readdirSync(directory).map((name) => join(directory, name)))
          writeFileSync(path, Buffer.alloc(statSync(path).size));
      },
    ],
    [
      'cannot be written',
      (directory) => (rmSync(directory, { recursive: true }), writeFileSync(directory, '')),
    ],
  ])('is built again if it %s', async (_, damage) => {
    const { newWriter, append, totals } = await openTable();
    await append(rowsOf(0, 1000, 0));
    const { upsert, directory } = newWriter();
    await upsert(rowsOf(0, 100, 1));
    expect(readdirSync(directory)).toHaveLength(1);
    damage(directory);
    await upsert(rowsOf(50, 500, 1));
    await upsert(rowsOf(400, 600, 1));
    expect(await totals()).toEqual([1000, 1000, 600]);
  });

  test.each([
    ['its limit', { maxBytes: 30_000 }, 30_000],
    ['what the disk must keep free', { reservedBytes: 2 ** 50 }, 0],
  ])('stays within %s, and finds every row all the same', async (_, limits, most) => {
    const { newWriter, append, totals } = await openTable();
    const { upsert, cache } = newWriter(limits);
    for (let round = 0; round < 4; round++) {
      await append(`FROM (${rowsOf(0, 4000, 0)}) WHERE id % 4 = ${round}`);
      await upsert(`FROM (${rowsOf(0, 400, 1)}) WHERE id % 4 <= ${round}`);
      expect(cache.bytes).toBeLessThanOrEqual(most);
    }
    expect(cache.bytes > 0).toBe(most > 0);
    expect(await totals()).toEqual([4000, 4000, 400]);
  });

  test('gives up its disk when a write finds that full', async () => {
    const { newWriter, append, totals } = await openTable();
    await append(rowsOf(0, 1000, 0));
    const { upsert, cache, directory } = newWriter();
    await upsert(rowsOf(0, 100, 1));
    const { append: write } = Run.prototype;
    const spy = vi.spyOn(Run.prototype, 'append').mockImplementation(function (records) {
      if (this.path.startsWith(directory)) throw new Error('ENOSPC: no space left on device');
      write.call(this, records);
    });
    onTestFinished(() => spy.mockRestore());
    await upsert(rowsOf(0, 200, 1));
    expect(cache.bytes).toBe(0);
    expect(await totals()).toEqual([1000, 1000, 200]);
  });

  test('finds the rows that a rollback brings back', async () => {
    const { run, catalog, newWriter, append, totals } = await openTable();
    await append(rowsOf(0, 1000, 0));
    const before = headOf((await run.load('db.t')).metadata)['snapshot-id'];
    await newWriter().upsert(rowsOf(0, 900, 1));
    const { upsert } = newWriter();
    await upsert(rowsOf(950, 1000, 1));
    await catalog.commit(await run.load('db.t'), {
      requirements: [],
      updates: [
        { action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': before },
      ],
    });
    await upsert(rowsOf(0, 10, 1));
    expect(await totals()).toEqual([1000, 1000, 10]);
  });

  test('serves a table and a commit of more rows than one batch', async () => {
    const { newWriter, append, totals } = await openTable({ formatVersion: 3 });
    await append(rowsOf(0, 1_200_000, 0));
    const { upsert } = newWriter();
    await upsert(`FROM (${rowsOf(0, 1_200_000, 1)}) WHERE id % 4 = 0`);
    await upsert(`FROM (${rowsOf(0, 1_200_000, 1)}) WHERE id % 1000 < 2`);
    expect(await totals()).toEqual([1_200_000, 1_200_000, 301_200]);
  });
});

describe.each([2, 3])('in format v%i', (formatVersion) => {
  test('a commit that loses a race deletes the rows of the winner too, and reads only its file', async () => {
    const { run, newWriter, append, totals } = await openTable({ formatVersion });
    await append(rowsOf(0, 1000, 0));
    const [ours, theirs, reads] = [newWriter(), newWriter(), countReads()];
    const meanwhile = async (attempt) => {
      if (attempt === 0) await theirs.upsert(rowsOf(50, 150, 1));
      expect(await reads(run)).toBe(1);
    };
    await ours.upsert(rowsOf(0, 100, 2), { meanwhile });
    expect(await totals()).toEqual([1000, 1000, 250]);
    await expectOneDeleteFileEach(run);
    const stored = readdirSync(join(run.warehouse, 'db/t/data')).filter((name) =>
      name.includes('-deletes'),
    );
    // The winner's, and the two that landed; in v3 those share a file.
    expect(stored).toHaveLength(formatVersion === 2 ? 3 : 2);
  });

  test('a commit that loses many races still lands, and the next one merges its deletes', async () => {
    const { run, newWriter, append, totals } = await openTable({ formatVersion });
    await append(rowsOf(0, 1000, 0));
    const [ours, theirs] = [newWriter(), newWriter()];
    const meanwhile = (attempt) =>
      attempt < 6 && theirs.upsert(rowsOf(500 + attempt, 501 + attempt, 1));
    await ours.upsert(rowsOf(0, 100, 1), { meanwhile });
    expect(await totals()).toEqual([1000, 1000, 106]);
    await theirs.upsert(rowsOf(900, 901, 1));
    expect(await totals()).toEqual([1000, 1000, 107]);
    await expectOneDeleteFileEach(run);
  });

  test('a higher version that lands first stays, and the staged row goes', async () => {
    const { newWriter, append, totals } = await openTable({ formatVersion });
    await append(rowsOf(0, 100, 1));
    const meanwhile = (attempt) => attempt === 0 && newWriter().upsert(rowsOf(0, 10, 300));
    await newWriter().upsert(rowsOf(5, 20, 20), { meanwhile, hasVersion: true });
    expect(await totals()).toEqual([100, 100, 10 * 300 + 10 * 20 + 80]);
  });

  test.each([
    ['that are sorted', { sortBy: ['id desc'] }, 1],
    ['whose keys repeat', {}, 2],
  ])(
    'compaction carries later deletes over to rows %s, and starts no file again',
    async (_, layout, copies) => {
      const {
        run,
        newWriter,
        append,
        totals,
        compact: compactBeside,
      } = await openTable({ formatVersion, ...layout });
      for (let copy = 0; copy < copies; copy++) {
        await append(rowsOf(0, 500, 0));
        await append(rowsOf(500, 1000, 0));
      }
      const { upsert } = newWriter();
      await upsert(rowsOf(0, 10, 1));
      const inputs = (await run.filesIn('db.t')).filter(({ content }) => content === 'data');
      const done = await compactBeside(
        (attempt) => attempt < 6 && upsert(rowsOf(5 + 99 * attempt, 15 + 99 * attempt, 1)),
      );
      expect(done).toMatchObject({ filesRewritten: inputs.length, filesWritten: 1 });
      expect(await totals()).toEqual([65 + 935 * copies, 1000, 65]);
      await expectOneDeleteFileEach(run);
      await upsert(rowsOf(0, 1000, 1));
      expect(await totals()).toEqual([1000, 1000, 1000]);
    },
  );
});
