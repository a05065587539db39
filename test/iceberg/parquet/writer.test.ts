import { readdir, stat } from 'node:fs/promises';
import { relative } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { IcebergError } from '../../../iceberg/errors.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import type { Schema } from '../../../iceberg/spec/types.ts';
import { EDGE_ROWS, EVERY_TYPE, queryOf, schemaOf } from './tables.ts';
import { openWorkshop, type Workshop } from './workshop.ts';

let shop: Workshop;
beforeAll(async () => void (shop = await openWorkshop()));
afterAll(() => shop.close());
afterEach(async () => expect(await filesIn(shop.scratchDirectory)).toEqual([]));

async function filesIn(folder: string) {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true }).catch(() => []);
  return entries.filter((entry) => entry.isFile());
}

const footer = (columns: string, view: string, file: DataFile) =>
  shop.rows(`SELECT ${columns} FROM parquet_${view}(${quoteString(file.path)})`);
const total = (files: DataFile[]) => files.reduce((sum, file) => sum + file.recordCount, 0);

const EVENTS = schemaOf({ n: 'long', text: 'string' });
const events = (count: number) =>
  `SELECT i AS n, md5(i::VARCHAR) AS text FROM range(${count}) t(i)`;

describe('values', () => {
  const fixed = { digest: 'fixed[3]', digests: 'list<fixed[1]>' };
  const withFixed = EDGE_ROWS.map((row, index) =>
    index % 2 ? row : { ...row, digest: `00ff0${index}`, digests: ['80', null] },
  );

  it.each([
    ['by DuckDB', EVERY_TYPE],
    ['beside a fixed column', { ...EVERY_TYPE, ...fixed }],
  ])('of every type come back as they were written %s', async (_, columns) => {
    const schema = schemaOf(columns);
    const table = shop.table(schema);
    const query = queryOf(schema, withFixed);
    const files = await shop.write(table, query);

    expect(await shop.texts(await shop.select(table, files))).toEqual(await shop.texts(query));
    expect(files).toMatchObject([{ recordCount: 5, partition: [], splitOffsets: [4] }]);
    expect(files[0].sizeInBytes).toBe((await stat(files[0].path)).size);
  });

  it.each(['binary', 'fixed[1]'])('keep the sign of zero beside a %s', async (other) => {
    const schema = schemaOf({ x: 'double', y: 'float', other });
    const zero = `CASE WHEN i % 3 = 0 THEN '-0.0' ELSE '0.0' END`;
    const query = `SELECT (${zero})::DOUBLE AS x, (${zero})::FLOAT AS y, NULL::BLOB AS other
      FROM range(3000) t(i)`;
    for (const layout of [
      {},
      { partitionBy: [['x', 'identity']] },
      { sortBy: [['y', 'identity', 'asc', 'nulls-first']] },
    ]) {
      const table = shop.table(schema, layout);
      const written = await shop.select(table, await shop.write(table, query));
      const signs = 'count_if(signbit(x))::INT, count_if(signbit(y))::INT';
      expect(await shop.rows(`SELECT ${signs} FROM (${written})`)).toEqual([[1000, 1000]]);
    }
  });

  it.each([
    ['double', '@'],
    ['float', '@::FLOAT'],
    ['struct<a: int, b: struct<c: double>>', '{a: 1, b: {c: @}}'],
    ['list<list<double>>', '[NULL, [1, NULL, @]]'],
    ['list<struct<item: double>>', '[{item: @}]'],
    ['map<double, int>', 'MAP([@], [1])'],
    ['map<string, list<double>>', `MAP(['a'], [[@]])`],
  ])('get dictionaries beside a %s, until it holds a -0.0', async (type, template) => {
    const table = shop.table(schemaOf({ label: 'string', item: type }));
    for (const [last, hasDictionary] of [
      ['0.0', true],
      ['-0.0', false],
    ]) {
      const item = template.replace('@', `(CASE i WHEN 4999 THEN '${last}' ELSE '0' END)::DOUBLE`);
      const query = `SELECT 'same' AS label, if(i = 7, NULL, ${item}) AS item FROM range(5000) t(i)`;
      const files = await shop.write(table, query);

      expect(await shop.texts(await shop.select(table, files))).toEqual(await shop.texts(query));
      const [label] = await footer('dictionary_page_offset IS NOT NULL', 'metadata', files[0]);
      expect(label).toEqual([hasDictionary]);
    }
  });

  it.each(['string', 'fixed[1]'])('land under awkward names beside a %s', async (type) => {
    const names = ['a"b', "it's", 'x.y', 'part', 'filename', '__proto__', 'ü ?', 'select', '*'];
    const inner = schemaOf(Object.fromEntries(names.map((name) => [name, 'int!'])));
    const schema = schemaOf({
      ...Object.fromEntries(names.map((name) => [name, 'int'])),
      inner: { type: 'struct', fields: inner.fields },
      other: type,
    });
    const row = (n: number) => Object.fromEntries(names.map((name, index) => [name, n + index]));
    const query = queryOf(schema, [{ ...row(0), inner: row(7) }, row(32), row(64), row(96)]);
    const table = shop.table(schema, { partitionBy: [['part', 'truncate[1]']] });
    const files = await shop.write(table, query);
    expect(await shop.texts(await shop.select(table, files))).toEqual(await shop.texts(query));
  });

  it('are taken by name, whatever the order of the query', async () => {
    const table = shop.table(EVENTS);
    const files = await shop.write(table, `SELECT 'a' AS text, 1::BIGINT AS n -- a comment`);
    expect(await shop.rows(await shop.select(table, files))).toEqual([[1n, 'a']]);
  });

  it('give no file when there are none', async () => {
    expect(await shop.write(shop.table(EVENTS), events(0))).toEqual([]);
    const partitioned = shop.table(EVENTS, { partitionBy: [['n', 'identity']] });
    expect(await shop.write(partitioned, events(0))).toEqual([]);
  });

  it('are refused for names that differ only in case', async () => {
    const table = shop.table(schemaOf({ id: 'int', ID: 'int' }));
    await expect(shop.write(table, 'SELECT 1, 2')).rejects.toThrow('id and ID differ only in case');
  });
});

describe("DuckDB's Parquet", () => {
  it('has optional columns and 16-byte wide decimals, with the ids of the table', async () => {
    const schema = schemaOf({ id: 'int!', odd: 'decimal(21,1)', m: 'map<int, list<int>>' });
    const [file] = await shop.write(shop.table(schema), queryOf(schema, [{ id: 1 }]));
    const columns = await footer(
      'name, field_id::INT, repetition_type, type_length',
      'schema',
      file,
    );
    expect(columns.filter(([, id]) => id !== null)).toEqual([
      ['id', 1, 'OPTIONAL', null],
      ['odd', 2, 'OPTIONAL', '16'],
      ['m', 3, 'OPTIONAL', null],
      ['key', 4, 'REQUIRED', null],
      ['value', 5, 'OPTIONAL', null],
      ['element', 6, 'OPTIONAL', null],
    ]);
  });

  it('is encoded again for fixed[L], row group by row group and in order', async () => {
    const schema = schemaOf({ n: 'long', digest: 'fixed[16]!' });
    const table = shop.table(schema, { sortBy: [['n', 'identity', 'desc', 'nulls-last']] });
    const query = `SELECT n, unhex(text) AS digest FROM (${events(90_000)})`;
    const [file] = await shop.write(table, query);

    expect((await footer('type, type_length', 'schema', file)).at(-1)).toEqual([
      'FIXED_LEN_BYTE_ARRAY',
      '16',
    ]);
    expect(file.splitOffsets.length).toBeGreaterThan(1);
    const right = `n + file_row_number = 89999 AND digest = unhex(md5(n::VARCHAR))`;
    const count = `SELECT count_if(${right})::INT FROM read_parquet(${quoteString(file.path)})`;
    expect(await shop.rows(count)).toEqual([[90_000]]);
  });
});

describe('the schema', () => {
  const field = (id: number, name: string, type: unknown) => ({ id, name, required: true, type });
  const point = { type: 'struct', fields: [field(5, 'x', 'int')] };
  const list = { type: 'list', 'element-id': 4, 'element-required': true, element: point };
  const map = { type: 'map', 'key-id': 7, key: 'int', 'value-id': 8, value: 'fixed[2]' };
  const schema = {
    type: 'struct',
    'schema-id': 0,
    fields: [
      field(1, 'id', 'int'),
      {
        ...field(2, 'shape', { type: 'struct', fields: [field(3, 'points', list)] }),
        required: false,
      },
      { ...field(6, 'codes', { ...map, 'value-required': true }), required: false },
    ],
  } as Schema;
  const good = [
    { id: 1 },
    { id: 2, shape: { points: [] }, codes: [] },
    { id: 3, shape: { points: [{ x: 1 }] }, codes: [[1, 'abcd']] },
  ];

  it('allows a required field to be missing with its parent', async () => {
    const table = shop.table(schema);
    const files = await shop.write(table, queryOf(schema, good));
    expect(await shop.texts(await shop.select(table, files))).toEqual(
      await shop.texts(queryOf(schema, good)),
    );
  });

  it.each([
    [{ id: null }, 'the required field id is null'],
    [{ shape: {} }, 'the required field shape.points is null'],
    [{ shape: { points: [{ x: 1 }, null] } }, 'the required field shape.points.element is null'],
    [{ shape: { points: [{}] } }, 'the required field shape.points.element.x is null'],
    [{ codes: [[1, null]] }, 'the required field codes.value is null'],
    [{ codes: [[1, 'ab']] }, 'a value of the field codes.value is not 2 bytes long'],
  ])('refuses %j, and nothing lands', async (bad, message) => {
    const table = shop.table(schema, { partitionBy: [['id', 'identity']] });
    const write = shop.write(table, queryOf(schema, [...good, { id: 4, ...bad }]));
    await expect(write).rejects.toMatchObject({ code: 'Invalid', message });
    expect(await filesIn(table.metadata.location)).toEqual([]);
  });
});

describe('table properties', () => {
  it.each([
    [undefined, 'ZSTD'],
    ['GZIP', 'GZIP'],
    ['snappy', 'SNAPPY'],
    ['brotli', 'BROTLI'],
    ['lz4', 'LZ4_RAW'],
    ['uncompressed', 'UNCOMPRESSED'],
  ])('choose the codec %s', async (codec, expected) => {
    const properties = codec && {
      'write.parquet.compression-codec': codec,
      'write.parquet.compression-level': '5',
    };
    const [file] = await shop.write(shop.table(EVENTS, { properties }), events(10));
    expect(await footer('DISTINCT compression', 'metadata', file)).toEqual([[expected]]);
  });

  it('choose the level of zstd', async () => {
    const query = `SELECT 1::BIGINT AS n, 'record number ' || i * i AS text FROM range(9000) t(i)`;
    const properties = { 'write.parquet.compression-level': '15' };
    const [fast] = await shop.write(shop.table(EVENTS), query);
    const [small] = await shop.write(shop.table(EVENTS, { properties }), query);
    expect(small.sizeInBytes).toBeLessThan(fast.sizeInBytes);
  });

  it('turn bloom filters on', async () => {
    const query = `SELECT n % 5 AS n, text FROM (${events(5000)})`;
    const filters = async (properties = {}) => {
      const [file] = await shop.write(shop.table(EVENTS, { properties }), query);
      return (await footer('count(bloom_filter_offset)', 'metadata', file))[0][0];
    };
    expect(await filters()).toBe(0n);
    expect(await filters({ 'write.parquet.bloom-filter-enabled.column.n': 'true' })).toBe(1n);
  });

  it.each([[[]], [[['n', 'bucket[2]']]]])('bound the size of files, by %j', async (partitionBy) => {
    const properties = { 'write.target-file-size-bytes': '400000' };
    const table = shop.table(EVENTS, { properties, partitionBy });
    const files = await shop.write(table, events(150_000));
    expect(total(files)).toBe(150_000);
    expect(files.length).toBeGreaterThan(3);
    expect(Math.max(...files.map((file) => file.sizeInBytes))).toBeLessThan(800_000);
  });

  it('bound the size of row groups', async () => {
    const properties = { 'write.parquet.row-group-size-bytes': '200000' };
    const [file] = await shop.write(shop.table(EVENTS, { properties }), events(20_000));
    const start = 'min(coalesce(dictionary_page_offset, data_page_offset))::INT';
    const starts = await shop.rows(
      `SELECT ${start} FROM parquet_metadata(${quoteString(file.path)}) GROUP BY row_group_id ORDER BY 1`,
    );
    expect(starts.length).toBeGreaterThan(3);
    expect(file.splitOffsets).toEqual(starts.flat());
  });

  it.each([
    ['write.target-file-size-bytes', '128MB'],
    ['write.parquet.compression-codec', 'lzo'],
    ['write.distribution-mode', 'random'],
    ['write.metadata.metrics.default', 'truncate(0)'],
  ])('are refused by name: %s', async (key, value) => {
    const table = shop.table(EVENTS, { properties: { [key]: value } });
    await expect(shop.write(table, events(1))).rejects.toThrow(
      new RegExp(`${key} must be .*, not`),
    );
  });
});

describe('the sort order', () => {
  it.each([
    ['none', []],
    ['hash', [['n', 'truncate[130000]']]],
    ['range', [['n', 'truncate[130000]']]],
  ])('holds within and across files in the mode %s', async (mode, partitionBy) => {
    await shop.rows(`CREATE OR REPLACE TABLE parallel AS ${events(260_000)}`);
    const table = shop.table(EVENTS, {
      partitionBy,
      sortBy: [['text', 'identity', 'desc', 'nulls-last']],
      properties: { 'write.distribution-mode': mode, 'write.target-file-size-bytes': '1000000' },
    });
    const files = await shop.write(table, 'FROM parallel');
    expect(total(files)).toBe(260_000);
    expect(files.length).toBeGreaterThan(3);
    expect(files.map((file) => file.sortOrderId)).toEqual(files.map(() => 1));

    const paths = `[${files.map((file) => quoteString(file.path))}]`;
    const before = `lag(text) OVER (PARTITION BY ${mode === 'none' ? 'true' : 'n // 130000'}
      ORDER BY file_index, file_row_number)`;
    const misplaced = `SELECT n FROM read_parquet(${paths}) QUALIFY ${before} < text LIMIT 1`;
    expect(await shop.rows(misplaced)).toEqual([]);
  });

  it('holds for more rows than are sorted at once, with many equal keys', async () => {
    const table = shop.table(EVENTS, { sortBy: [['n', 'identity', 'asc', 'nulls-last']] });
    const query = `SELECT (hash(n) % 5)::BIGINT AS n, repeat(text, 30) AS text FROM (${events(100_000)})`;
    const files = await shop.write(table, query);
    expect(files).toHaveLength(1);
    const stored = `read_parquet(${quoteString(files[0].path)})`;
    const digest = (rows: string) => shop.rows(`SELECT sum(hash(n, text)) FROM ${rows}`);
    expect(await digest(stored)).toEqual(await digest(`(${query})`));
    const misplaced = `SELECT n FROM ${stored} QUALIFY lag(n) OVER (ORDER BY file_row_number) > n`;
    expect(await shop.rows(misplaced)).toEqual([]);
  });

  it('follows transforms, nulls and the order of floats', async () => {
    const schema = schemaOf({ s: 'struct<n: int>', x: 'double' });
    const rows = [
      { s: { n: 15 }, x: -1 },
      ...['-Infinity', -0, 0, 'Infinity', 'NaN', null].map((x, n) => ({ s: { n: 9 - n }, x })),
      { s: null, x: 1 },
    ];
    const table = shop.table(schema, {
      sortBy: [
        ['s.n', 'truncate[10]', 'desc', 'nulls-last'],
        ['x', 'identity', 'asc', 'nulls-last'],
      ],
    });
    const [file] = await shop.write(table, queryOf(schema, rows.toReversed()));
    const stored = `SELECT s.n FROM read_parquet(${quoteString(file.path)})`;
    expect((await shop.rows(stored)).flat()).toEqual([15, 9, 8, 7, 6, 5, 4, null]);
  });
});

describe('locations', () => {
  it('lie under write.data.path, whatever the partition values', async () => {
    const schema = schemaOf({ text: 'string', at: 'timestamp' });
    const texts = ['../../x', 'a/b?c#d%2F*', '雪'.repeat(500), '', '\ufeff', null];
    const dataPath = `${shop.root}/elsewhere`;
    const table = shop.table(schema, {
      partitionBy: [
        ['text', 'identity'],
        ['at', 'hour'],
      ],
      properties: { 'write.data.path': `${dataPath}/` },
    });
    const rows = texts.map((text) => ({ text, at: '1969-12-31T23:30:00' }));
    const files = await shop.write(table, queryOf(schema, rows));
    expect(new Set(files.map((file) => file.partition[0]))).toEqual(new Set(texts));
    for (const { path } of files) {
      expect(relative(dataPath, path)).toMatch(
        /^p0=[\w.-]{0,48}\/p1=1969-12-31-23\/[\da-f-]{36}\.parquet$/,
      );
    }
  });
});

describe('a write that fails', () => {
  it('passes on the error of the store, and takes back what it uploaded', async () => {
    const table = shop.table(EVENTS, { partitionBy: [['n', 'identity']] });
    const outage = new IcebergError('Unavailable', 'the store is down');
    let count = 0;
    const upload = table.storage.upload.bind(table.storage);
    table.storage.upload = (path, location) =>
      ++count === 6 ? Promise.reject(outage) : upload(path, location);
    const write = shop.write(table, events(30));
    await expect(write).rejects.toBe(outage);
    expect(count).toBeLessThan(30);
    expect(await filesIn(table.metadata.location)).toEqual([]);
  });

  it('stops DuckDB when aborted, and leaves the connection usable', async () => {
    const table = shop.table(EVENTS);
    const endless = `FROM (${events(1e15)}) WHERE text = ''`;
    await expect(shop.write(table, endless, AbortSignal.timeout(50))).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    expect(total(await shop.write(table, events(3)))).toBe(3);
  });
});
