/** Each line of `captured/` is a table: what `SELECT *` showed, and what Debezium 3.1.1 sent from the log. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { dynamicSink } from '../../support/changes.ts';
import { keyedSource, serveSchemas } from '../../support/keyed-records.ts';
import { pipeline } from '../../support/specs.ts';
import { ingest } from '../../support/workspace.ts';

/** Where a table differs from its database, as docs/reference/cdc-types.md says: by column, value and result. */
const STATED: [RegExp, RegExp, string | null][] = [
  [/c_date/, /^infinity$/, '9999-12-31'],
  [/c_timestamp/, /^(infinity|294276-)/, '9999-12-31 23:59:59.999999'],
  [/c_date|c_timestamp/, /^-infinity$/, '0001-01-01'],
  [/c_time(_\d)?$/, /^24:/, '23:59:59.999999'],
  [/c_time(_\d)?$/, /^(-|838)/, null],
  // The connector has lost these.
  [/c_numeric/, /NaN|Infinity/, null],
  [/c_numeric$/, /^1\.500$/, '1.5'],
  [/c_timestamp|_required/, /^0000|-00\b/, '1970-01-01'],
  [/c_date/, /^0000|-00\b/, null],
  [/c_varbit$/, /^$/, '0'],
  [/c_varbit$/, /^0010$/, '10'],
];
/** The connector spells these in its own way. */
const RESPELT = /c_(interval|timetz|hstore|json|float|float_7_2|varbit_10|name)$/;

/** One spelling for the databases' text and DuckDB's. */
function canonical(column: string, type: string, text: string | null) {
  if (text === null) return null;
  if (type === 'boolean') return /^(t|1|\\x01)/.test(text);
  const number = Number(text.replace(/inf$/, 'Infinity'));
  if (type === 'float') return Math.fround(number);
  if (type === 'double') return number;
  if (type === 'int' || type === 'long') return BigInt(text);
  if (type.startsWith('decimal')) return text.replace(/[$,]/g, '').replace(/^(-?)0\./, '$1.');
  if (type === 'binary') return text.replace('\\x', '').toLowerCase();
  if (/^(date|time)/.test(type)) {
    const plain = text.replace(/\+00| \(?BC\)?/g, '').replace(/(\.\d*[1-9])0+$|\.0+$/, '$1');
    return plain.replace(' 00:00:00', '') + (text.includes('BC') ? ' BC' : '');
  }
  const [, width] = /^c_bit_(\d+)$/.exec(column) ?? [];
  const isHex = width && text.startsWith('\\x');
  return isHex
    ? BigInt(`0x${text.slice(2)}`)
        .toString(2)
        .padStart(Number(width), '0')
    : text;
}

const ENCODINGS = {
  json: ({ table, schema, json }) => [
    { envelope: 'debezium' },
    json.map(
      (row) =>
        `{"schema":${JSON.stringify({ type: 'struct', fields: [schema] })},"payload":{"after":${row},"source":{"table":"${table}"},"op":"c"}}`,
    ),
  ],
  unwrapped: ({ schema, json }) => [
    { envelope: 'debezium-unwrapped' },
    json.map((row) => `{"schema":${JSON.stringify(schema)},"payload":${row}}`),
  ],
  avro: async ({ avroSchemas, avro }) => [
    {
      envelope: 'debezium',
      format: 'avro',
      schemaRegistry: { url: await serveSchemas(avroSchemas) },
    },
    avro.map((text) => Buffer.from(text, 'base64')),
  ],
};

const CASES = ['postgres', 'mysql'].flatMap((database) =>
  readFileSync(new URL(`captured/${database}.jsonl`, import.meta.url), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .flatMap((table) => Object.keys(ENCODINGS).map((name) => [database, table.table, name, table])),
);

test.each(CASES)("%s's %s land from %s as the database shows them", async (_, __, name, table) => {
  const [source, values] = await ENCODINGS[name](table);
  const sinks = [dynamicSink({ namespace: 'db', table: 't', primaryKey: ['id'] })];
  const records = keyedSource({ events: values.map((value) => ({ value })) });
  const run = await ingest([pipeline({ source, sinks })], records);
  expect(run.totals).toMatchObject({ written: table.shown.length, dead_lettered: 0 });

  const types = new Map(
    (await run.columnsOf('db.t')).map((column) => column.replace('!', '').split(': ')),
  );
  const columns = table.columns.filter((column) => !RESPELT.test(column));
  const texts = columns.map((column) =>
    types.get(column) === 'binary' ? `hex(${column})` : `${column}::VARCHAR`,
  );
  const cells = (valueOf) =>
    Object.fromEntries(
      columns.map((column, at) => [
        column,
        canonical(column, String(types.get(column)), valueOf(column, at)),
      ]),
    );
  const landed = await run.query(`SELECT ${texts.join()} FROM db.t ORDER BY id`);
  expect(landed.map((row) => cells((_, at) => row[at]))).toEqual(
    table.shown.map((row) =>
      cells((column) => {
        const shown = row[table.columns.indexOf(column)];
        const stated = STATED.find(([names, values]) => names.test(column) && values.test(shown));
        return stated ? stated[2] : shown;
      }),
    ),
  );
});
