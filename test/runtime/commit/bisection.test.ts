import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { IcebergError } from '../../../iceberg/errors.ts';
import * as writer from '../../../iceberg/parquet/writer.ts';
import { CheckpointBuffer } from '../../../runtime/buffer/checkpoint-buffer.ts';
import { RowDecoder } from '../../../runtime/buffer/decoding.ts';
import { WriteAhead } from '../../../runtime/buffer/write-ahead.ts';
import * as retrier from '../../../runtime/health/retrier.ts';
import { replace } from '../../support/guarded.ts';
import { pipeline, sink, table } from '../../support/specs.ts';
import { ingest, scratchFolder } from '../../support/workspace.ts';
import { failureOf, ids } from './faults.ts';

const OUT_OF_MEMORY = 'Out of Memory Error: failed to pin block';
const CAST = "Conversion Error: Could not convert string 'secret' to INT32";
const ROWS = 'SELECT id FROM db.t ORDER BY 1';
const { writeDataFiles } = writer;

const specs = (more = {}) => [
  table('t', { id: 'int' }),
  table('u', { id: 'int' }),
  pipeline({ sinks: [sink('t')], ...more }),
];
const range = (from, to) => ids(from, to).map(({ id }) => id);

/** `fail` is given the ids that are about to be written to the table `t`, and may throw. */
function beforeWrites(fail) {
  replace(retrier, 'backOff', async () => undefined);
  replace(writer, 'writeDataFiles', async (request) => {
    if (request.table.identifier.name === 't') {
      const rows = await request.connection.runAndReadAll(`SELECT id FROM (${request.query})`);
      await fail(rows.getRowsJS().flat(), request.signal);
    }
    return writeDataFiles(request);
  });
}

function poison(isBad, error = new Error(CAST)) {
  beforeWrites((written) => written.some(isBad) && Promise.reject(error));
}

/** The tables as they are after a run that fails. */
async function failing(all, records) {
  const folder = scratchFolder();
  const run = await ingest(all, [], folder);
  return { run, failure: await failureOf(ingest(all, records, folder)) };
}

const deadLettered = async (run) => (await run.audit()).totals.dead_lettered;

test('only the records that fail by themselves become dead letters, and all others land once', async () => {
  const drawn = fc.record({
    isBad: fc.array(fc.constantFrom(false, false, false, true), { minLength: 2, maxLength: 12 }),
    transform: fc.constantFrom({}, { deduplicate: { key: ['id'], window: '1h' } }),
  });
  const property = fc.asyncProperty(drawn, async ({ isBad, transform }) => {
    fc.pre(isBad.includes(true) && isBad.includes(false));
    poison((id) => isBad[id]);
    const run = await ingest(specs({ transform }), ids(0, isBad.length));
    const all = range(0, isBad.length);
    expect(await run.column(ROWS)).toEqual(all.filter((id) => !isBad[id]));
    const detail = 'it fails a checkpoint by itself (Conversion Error); the log has the error';
    expect(await run.deadLetters()).toEqual(
      all.filter((id) => isBad[id]).map((id) => [id, 'BadValue', detail]),
    );
    expect((await run.audit()).faults).toEqual([]);
  });
  await fc.assert(property, { numRuns: 4 });
});

test('a file that was taken in parts is still told from another', async () => {
  const folder = scratchFolder();
  poison((id) => id === 2);
  await ingest(specs(), ids(0, 5), folder);
  expect(await (await ingest(specs(), ids(0, 7), folder)).column(ROWS)).toEqual([0, 1, 3, 4, 5, 6]);
  expect(await failureOf(ingest(specs(), ids(10, 20), folder))).toMatchObject({
    reason: 'SourceChanged',
  });
});

test('records that only fail together all land', async () => {
  beforeWrites((written) => written.length > 3 && Promise.reject(new Error(OUT_OF_MEMORY)));
  const run = await ingest(specs(), ids(0, 10));
  expect(await run.column(ROWS)).toEqual(range(0, 10));
});

test('so do those that take too long together', async () => {
  beforeWrites((written, signal) => written.length > 8 && sleep(60_000, undefined, { signal }));
  const checkpoint = { timeout: '2s', tolerableFailures: 9 };
  expect(await (await ingest(specs({ checkpoint }), ids(0, 9))).column(ROWS)).toEqual(range(0, 9));
});

test('the only record is a dead letter if it is past the memory limit', async () => {
  poison(() => true, new Error(OUT_OF_MEMORY));
  expect(await (await ingest(specs(), ids(0, 1))).deadLetters()).toEqual([
    [0, 'TooLarge', expect.stringMatching(/a checkpoint's memory limit, \d+ MiB/)],
  ]);
});

test.each([
  ['as it is decoded', false, RowDecoder.prototype, 'prepare', (_, batch) => [batch]],
  [
    'ahead of its checkpoint',
    true,
    CheckpointBuffer.prototype,
    'store',
    (buffer) => buffer.ranges.filter(({ rejected }) => rejected === 0),
  ],
])('a record that fails %s is found too', async (_, writesAhead, owner, method, rangesOf) => {
  replace(WriteAhead, 'isNeeded', () => writesAhead);
  const original = owner[method];
  replace(owner, method, async function (batch) {
    if (rangesOf(this, batch).some(({ from, to }) => from <= 3 && 3 < to))
      throw new RangeError('Maximum call stack size exceeded');
    return original.call(this, batch);
  });
  const run = await ingest(specs(), ids(0, 6));
  expect(await run.column(ROWS)).toEqual([0, 1, 2, 4, 5]);
  expect(await run.deadLetters()).toEqual([[3, 'BadValue', expect.stringContaining('RangeError')]]);
});

test('under Stop, the records before it are committed and it is named', async () => {
  poison((id) => id === 3);
  const { run, failure } = await failing(specs({ badRecords: { policy: 'Stop' } }), ids(0, 8));
  expect(failure).toMatchObject({
    reason: 'BadRecord',
    message: expect.stringMatching('offset 3:'),
  });
  expect(await run.column(ROWS)).toEqual([0, 1, 2]);
});

describe('no dead letter comes of', () => {
  test.each([
    ['a cast that fails every record', new Error(CAST), 3],
    ['one that fails the only record', new Error(CAST), 1],
    ['a bug that fails every one of many', new TypeError('undefined is not a function'), 40],
    ['too little memory for any record', new Error(OUT_OF_MEMORY), 3],
  ])('%s', async (_, error, count) => {
    poison(() => true, error);
    const { run, failure } = await failing(specs(), ids(0, count));
    expect(failure).toMatchObject({
      reason: 'CheckpointsFailing',
      message: expect.stringContaining(error.message),
    });
    expect(await deadLettered(run)).toBe(0);
  });

  test("a fault that fails all of one sink's records, while another's land", async () => {
    poison(() => true);
    const sinks = [sink('t', { when: 'id % 2 = 1' }), sink('u', { when: 'id % 2 = 0' })];
    const { run, failure } = await failing(specs({ sinks }), ids(0, 6));
    expect(failure.reason).toBe('CheckpointsFailing');
    expect(await deadLettered(run)).toBe(0);
  });

  test.each([
    ['a refused login', new IcebergError('Forbidden', 'access denied'), 'CheckpointsFailing'],
    ['a bad table property', new IcebergError('Invalid', 'the property'), 'CheckpointsFailing'],
    ['a full disk', new Error('IO Error: No space left on device'), 'DiskFull'],
  ])('%s, even if only one record meets it', async (_, error, reason) => {
    poison((id) => id === 3, error);
    const { run, failure } = await failing(specs(), ids(0, 6));
    expect(failure.reason).toBe(reason);
    expect([await run.column(ROWS), await deadLettered(run)]).toEqual([[], 0]);
  });

  test('a store that never answers', async () => {
    beforeWrites((_, signal) => sleep(60_000, undefined, { signal }));
    const checkpoint = { timeout: '300ms' };
    const { run, failure } = await failing(specs({ checkpoint }), ids(0, 6));
    expect(failure.message).toMatch(/giving up after 4 failed attempts.*checkpoint\.timeout/);
    expect(await deadLettered(run)).toBe(0);
  });
});
