import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { selectFromFiles } from '../../../iceberg/parquet/reader.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { findField } from '../../../iceberg/spec/schema.ts';
import type { Schema, StructType } from '../../../iceberg/spec/types.ts';
import type { Row } from '../../lab/table-reader.ts';
import { EVERY_TYPE, idOf, queryOf, schemaOf } from './tables.ts';
import { openWorkshop, type Workshop } from './workshop.ts';

let shop: Workshop;
beforeAll(async () => void (shop = await openWorkshop()));
afterAll(() => shop.close());

const typesOf = async (query: string) =>
  shop.rows(`SELECT column_name, column_type FROM (DESCRIBE ${query})`);

async function expectRows(query: string, schema: Schema, rows: Row[]) {
  expect(await shop.texts(query)).toEqual(await shop.texts(queryOf(schema, rows)));
  expect(await typesOf(query)).toEqual(await typesOf(queryOf(schema, rows)));
}

async function foreignFile(name: string, query: string, options = '', partition = []) {
  const path = join(shop.root, name);
  await mkdir(dirname(path), { recursive: true });
  await shop.rows(`COPY (${query}) TO ${quoteString(path)} (FORMAT parquet ${options})`);
  return { content: 'data', format: 'parquet', path, specId: 0, partition } as DataFile;
}

it('gives typed columns and no rows for no files', async () => {
  const schema = schemaOf(EVERY_TYPE);
  const query = await shop.select(shop.table(schema), []);
  expect(await shop.rows(query)).toEqual([]);
  expect(await typesOf(query)).toEqual(await typesOf(queryOf(schema, [{}])));
});

it('follows fields by id as they are swapped, dropped, added and widened', async () => {
  const pair = 'struct<a: int, b: int, gone: string>';
  const before = schemaOf({
    a: 'int',
    b: 'int',
    gone: 'string',
    ratio: 'float',
    s: pair,
    l: `list<list<${pair}>>`,
    m: `map<string, ${pair}>`,
  });
  const after = structuredClone(before);
  const nested = ['s', 'l.element.element', 'm.value'].map(
    (name) => findField(after, idOf(after, name))!.type as StructType,
  );
  for (const [index, { fields }] of [after, ...nested].entries()) {
    Object.assign(fields[0], { name: 'b', type: 'long' });
    Object.assign(fields[1], { name: 'a' });
    Object.assign(fields[2], { id: 100 + index, type: 'date' });
    fields.reverse();
  }
  findField(after, idOf(after, 'ratio'))!.type = 'double';

  const rowsWith = (item: Row) => [
    {
      ...item,
      ratio: Math.fround(0.1),
      s: item,
      l: [[item, null], null],
      m: [
        ['k', item],
        ['n', null],
      ],
    },
    { s: {}, l: [], m: [] },
    {},
  ];
  const newRow = { a: 7, b: '8', gone: '2025-09-11', s: { gone: '2025-09-12' } };
  const table = shop.table(after);
  const files = [
    ...(await shop.write(shop.table(before), queryOf(before, rowsWith({ a: 1, b: 2, gone: 'x' })))),
    ...(await shop.write(table, queryOf(after, [newRow]))),
  ];
  await expectRows(await shop.select(table, files), after, [...rowsWith({ a: 2, b: '1' }), newRow]);
});

it('reads files without ids by the name mapping, and their partition values', async () => {
  const schema = schemaOf({
    id: 'long',
    l: 'list<struct<x: int>>',
    day: 'date',
    s: 'struct<k: string>',
  });
  const element = {
    'field-id': 5,
    names: ['element'],
    fields: [{ 'field-id': 6, names: ['old_x'] }],
  };
  const mapping = [
    { 'field-id': 1, names: ['id', 'old_id'] },
    { 'field-id': 2, names: ['l'], fields: [element] },
  ];
  const table = shop.table(schema, {
    partitionBy: [
      ['day', 'identity'],
      ['s.k', 'identity'],
    ],
    properties: { 'schema.name-mapping.default': JSON.stringify(mapping) },
  });
  const files = [
    await foreignFile('id=9/a', 'SELECT 0 AS unmapped, [{old_x: 5}] AS l, 1 AS old_id', '', [
      -1,
      "it's",
    ]),
    await foreignFile('id=9/b', 'SELECT 2 AS id', '', [1, null]),
  ];
  await expectRows(await shop.select(table, files), schema, [
    { id: '1', l: [{ x: 5 }], day: '1969-12-31', s: { k: "it's" } },
    { id: '2', day: '1970-01-02' },
  ]);
  await expect(shop.select(shop.table(schema), files)).rejects.toThrow(
    'has no field ids, and the table has no schema.name-mapping.default',
  );
});

it('reads exactly the named files, on a connection confined to them', async () => {
  const schema = schemaOf({ id: 'int' });
  const names = [
    'f*.parquet',
    'f[1].parquet',
    'f?.parquet',
    'd*/f.parquet',
    'f1.parquet',
    'dd/f.parquet',
  ];
  const files = [];
  for (const [id, name] of names.entries()) {
    files.push(await foreignFile(name, `SELECT ${id} AS id`, ', FIELD_IDS {id: 1}'));
  }
  const table = shop.table(schema);
  const request = { table, schema, files: files.slice(0, 4), directory: shop.root };
  const { sql, localPaths } = await selectFromFiles(request);

  const instance = await DuckDBInstance.create();
  const confined = await instance.connect();
  await confined.run(`SET allowed_paths = [${localPaths.map(quoteString)}]`);
  await confined.run('SET enable_external_access = false');
  expect((await confined.runAndReadAll(sql)).getRows().flat().sort()).toEqual([0, 1, 2, 3]);
  confined.closeSync();
  instance.closeSync();
});

it.each([
  [{ format: 'ORC' }, 'Unsupported', 'only Parquet can be read'],
  [{}, 'Invalid', 'broken.parquet: it is cut short'],
])('refuses a file with %j', async (change, code, message) => {
  const path = join(shop.root, 'broken.parquet');
  await writeFile(path, 'PAR');
  const file = { content: 'data', format: 'PARQUET', path, ...change } as DataFile;
  await expect(shop.select(shop.table(schemaOf({ id: 'int' })), [file])).rejects.toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});
