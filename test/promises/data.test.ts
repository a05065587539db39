/** What the release stored opens whole today. Add fixtures and expectations; never change one. */
import { expect, onTestFinished, test } from 'vitest';
import { fixtureNames, loadFixture } from './data/fixture.ts';
import { type Sequel, SEQUELS } from './data/sequels.ts';
import { jsonLines, outputOf, todaysBuild } from './support/build.ts';
import { openLake } from './support/lake.ts';
import { readParquet } from './support/parquet.ts';

/** Today's command, on a fixture. */
async function open(name: string) {
  const lake = await openLake();
  onTestFinished(lake.close);
  const { resources, input } = loadFixture(name, lake.s3);
  const frazil = (args, { stdin = '', spec = resources } = {}) =>
    outputOf(todaysBuild(), [...args, '-f', lake.specify(spec)], { stdin });
  const json = async (...args) => JSON.parse(await frazil([...args, '-o', 'json']));
  const readFolder = (pattern, columns) =>
    readParquet(
      lake.s3.keys(pattern).map((key) => lake.write(key, lake.s3.objects.get(key).body)),
      columns,
    );

  /** In one process, since starting it is most of the cost. */
  async function query(queries: string[]) {
    const lists = queries.map((sql, i) => `(SELECT list(r ORDER BY r) FROM (${sql}) r) AS q${i}`);
    const [result] = await json('query', `SELECT ${lists.join(', ')}`);
    return Object.fromEntries(queries.map((sql, i) => [sql, result[`q${i}`]?.map(Object.values)]));
  }

  return {
    ...{ resources, frazil, json, query, readFolder },
    goOn: ({ more }: Sequel) => frazil(['run', '--input', '-'], { stdin: input + jsonLines(more) }),

    async maintain() {
      const reports = await json('maintain');
      expect(reports.flatMap(({ errors }) => errors)).toEqual([]);
      return reports;
    },

    async expectSound({ totals }: Pick<Sequel, 'totals'>) {
      const [audit] = await json('audit', '--deep');
      const none = { written: 0, filtered: 0, deduplicated: 0, dead_lettered: 0, lost: 0 };
      expect(audit).toMatchObject({
        ok: true,
        deep: true,
        faults: [],
        totals: { ...none, ...totals },
      });
      expect(audit.notes.map(({ kind }) => kind)).not.toContain('unpublished');
    },

    async expectRows({ rows, files = [] }: Sequel) {
      expect(await query(Object.keys(rows))).toEqual(rows);
      expect(await readFolder(/^files\/.*\.parquet$/, 'id, name, hour::INTEGER')).toEqual(files);
    },
  };
}

test('every fixture is gone on from', () => {
  expect(fixtureNames()).toEqual(Object.keys(SEQUELS).sort());
});

test.for(Object.keys(SEQUELS))('%s: it goes on, and is then maintained', async (name) => {
  const [today, sequel] = [await open(name), SEQUELS[name]];
  await today.goOn(sequel);
  await today.expectSound(sequel);
  const reports = await today.maintain();
  expect(reports.some(({ snapshotsExpired }) => snapshotsExpired > 0)).toBe(true);
  await today.expectRows(sequel);
  await today.expectSound(sequel);
});

test.for(Object.keys(SEQUELS).filter((name) => SEQUELS[name].hasLooseFiles))(
  '%s: it is maintained, and then goes on',
  async (name) => {
    const [today, sequel] = [await open(name), SEQUELS[name]];
    await today.maintain();
    await today.goOn(sequel);
    await today.expectRows(sequel);
    await today.expectSound(sequel);
  },
);

test.for(['unpublished-tables', 'unpublished-parquet'])(
  '%s: the audit notes the checkpoint, and finds no fault',
  async (name) => {
    const [audit] = await (await open(name)).json('audit', '--deep');
    expect(audit.faults).toEqual([]);
    expect(audit.notes.find(({ kind }) => kind === 'unpublished')).toMatchObject({
      topic: expect.stringMatching(/^stdin:/),
      partition: 0,
      message: expect.stringMatching(/\d{16}/),
    });
  },
);

test('folded-ledger: offsets are traced, and the offset index goes on', async () => {
  const today = await open('folded-ledger');
  const outcomesAt = async (offset) => {
    const [{ fates }] = await today.json('audit', '--offset', `events:0:${offset}`);
    return fates.map(({ outcome }) => outcome);
  };
  expect(await outcomesAt(2)).toEqual(['folded']);
  expect(await outcomesAt(4)).toEqual(['written']);
  await today.goOn(SEQUELS['folded-ledger']);
  const ranges = await today.readFolder(
    /^index\/.*\.parquet$/,
    'min_offset::INTEGER, max_offset::INTEGER',
  );
  expect(ranges).toEqual([
    [0, 0],
    [0, 1],
    [2, 2],
    [3, 3],
    [4, 4],
    [5, 5],
  ]);
});

test('dead-letters: only those that the release did not replay are replayed', async () => {
  const today = await open('dead-letters');
  const waiting = await today.json('dead-letters', 'list');
  expect(waiting.map(({ offset, reason }) => [offset, reason])).toEqual([
    [2, 'ExpressionFailed'],
    [3, 'Malformed'],
  ]);
  const mended = structuredClone(today.resources);
  mended.at(-1).spec.transform.columns[0].expression = "regexp_extract(text, '[0-9]+')::INTEGER";
  await today.frazil(['dead-letters', 'replay'], { spec: mended });
  expect(await today.query(['FROM db.events'])).toEqual({
    'FROM db.events': [
      [1, 1],
      [2, 2],
      [3, 3],
    ],
  });
  await today.expectSound({ totals: { written: 3, dead_lettered: 4 } });
});
