import { pino } from 'pino';
import { expect, test } from 'vitest';
import { listLetters } from '../../../../runtime/tools/dead-letters/list.ts';
import { replayLetters } from '../../../../runtime/tools/dead-letters/replay.ts';
import { Monitor } from '../../../../runtime/health/monitor.ts';
import { computed, pipeline, sink, table } from '../../../support/specs.ts';
import { loadSpecs, stream } from '../../../support/workspace.ts';

const COLUMNS = { id: 'int!', n: 'int', place: 'string' };
const specs = (n = undefined, source = {}) => [
  table('t', COLUMNS),
  pipeline({
    source: { columns: n ? [{ name: 'n', type: 'string' }] : [], ...source },
    transform: { columns: computed({ place: "_topic || ':' || _offset", ...(n && { n }) }) },
    sinks: [sink('t')],
  }),
];
const MENDED = "replace(n, 'x', '')::INTEGER";

function lettersOf({ warehouse }, edited) {
  const resources = loadSpecs(edited, warehouse);
  const subject = { resources, pipeline: resources.pipelines[0], warehouse };
  return {
    offsets: async (filter = {}) =>
      (await listLetters(subject, { limit: 10, ...filter })).letters.map(({ offset }) => offset),
    async replay(options = {}) {
      const [monitor, log] = [new Monitor(), pino({ level: 'silent' })];
      await replayLetters(
        { ...subject, monitor, log, stop: new AbortController().signal },
        options,
      );
      return monitor.totals;
    },
  };
}

test('a mended spec lands each letter once, as the record that it was', async () => {
  const send = stream(specs());
  const run = await send([
    { id: 0, n: 0 },
    { id: 1, n: 'x1' },
    { id: 2, n: 'y2' },
    '{',
    { id: 4, n: 'x4' },
  ]);
  const rows = () => run.query('SELECT n, place FROM db.t ORDER BY id');
  const letters = lettersOf(run, specs(MENDED));
  expect(await letters.offsets()).toEqual([1, 2, 3, 4]);
  expect(await letters.offsets({ reason: 'malformed' })).toEqual([3]);

  expect(await letters.replay()).toMatchObject({ written: 2, dead_lettered: 2 });
  expect(await letters.replay()).toMatchObject({ written: 0, dead_lettered: 2 });
  expect(await letters.offsets()).toEqual([2, 3]);
  await send([{ id: 5, n: 'x5' }]);
  await lettersOf(run, specs("regexp_replace(n, '[xy]', '')::INTEGER")).replay();
  expect(await rows()).toEqual([0, 1, 2, 4, 5].map((n) => [n, `events:${n}`]));
  expect(await run.audit({ deep: true })).toMatchObject({
    ok: true,
    deadLettersByReason: { Malformed: 1 },
  });
});

test('replays that race land each letter once', async () => {
  const run = await stream(specs())(Array.from({ length: 5000 }, (_, id) => ({ id, n: `x${id}` })));
  const letters = lettersOf(run, specs(MENDED));
  await Promise.all([letters.replay(), letters.replay(), letters.replay()]);
  expect(await run.query('SELECT count(*), count(DISTINCT n) FROM db.t')).toEqual([[5000, 5000]]);
  expect(await letters.offsets()).toEqual([]);
});

test('an offset that is read again, and fails again, has a letter of its own', async () => {
  const send = stream(specs());
  const run = await send([{ id: 0, n: 'x0' }]);
  const letters = lettersOf(run, specs(MENDED));
  await letters.replay();
  await send([], specs(undefined, { replay: { id: 'again', from: 'earliest' } }));
  expect(await letters.offsets()).toEqual([0]);
  expect(await letters.replay()).toMatchObject({ written: 1 });
  expect(await letters.offsets()).toEqual([]);
});

test('upserts with no version are replayed only when asked twice', async () => {
  const upserting = (type) => [
    table('t', { id: 'int!', n: type }, { primaryKey: ['id'] }),
    pipeline({ sinks: [sink('t', { iceberg: { tableRef: { name: 't' }, mode: 'upsert' } })] }),
  ];
  const run = await stream(upserting('int'))([{ id: 1, n: 2 ** 40 }]);
  const letters = lettersOf(run, upserting('long'));
  await expect(letters.replay()).rejects.toThrow('could replace a newer row');
  await letters.replay({ mayOverwrite: true });
  expect(await run.column('SELECT n FROM db.t')).toEqual([2 ** 40]);
});
