/**
 * Debezium's PostgreSQL connector sends an insert and an update in each encoding. A feed repeats
 * those two messages with other rows, times and positions, which is far quicker than the connector.
 */
import avro from 'avsc';
import { type Encoding, startDebezium } from '../../lab/debezium.ts';
import { startPostgres } from '../../lab/postgres.ts';
import { readTopics } from '../captured.ts';
import type { Stage } from '../stage.ts';
import { type Feed, ROUND_OF_KEYS, SCALE } from './feeds.ts';
import { COLUMNS, rowAt } from './records.ts';

const KEYS = 125 * ROUND_OF_KEYS;
const SQL_TYPES = { 'long!': 'bigint PRIMARY KEY', long: 'bigint', string: 'text' };
const FRAME_BYTES = 5;

/** Times in nanoseconds are past what the library's own type takes. */
const long = avro.types.LongType.__with({
  fromBuffer: (bytes) => Number(bytes.readBigInt64LE()),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
  ...{ fromJSON: Number, toJSON: Number, isValid: Number.isInteger, compare: (a, b) => a - b },
});

/** Gives the key and the value of the insert, and then of the update. */
async function capture(stage: Stage, name: string, encoding: Encoding): Promise<Buffer[][]> {
  const registry = encoding === 'avro' ? await stage.registry() : undefined;
  const [postgres, debezium] = await Promise.all([
    startPostgres(),
    startDebezium({ kafka: { bootstrapServers: [stage.broker] }, registry }),
  ]);
  try {
    const database = await postgres.createDatabase(name);
    const columns = Object.entries(COLUMNS).map(
      ([column, type]) => `"${column}" ${SQL_TYPES[type] ?? type}`,
    );
    await database.sql(`CREATE TABLE messages (${columns.join()})`);
    // Flink needs the whole of `before`.
    await database.sql('ALTER TABLE messages REPLICA IDENTITY FULL');
    await (await debezium.addConnector({ name, database, encoding })).streaming();
    await database.sql('INSERT INTO messages VALUES (1)');
    await database.sql('UPDATE messages SET seq = 1');
    const [records] = (await readTopics(stage, [`${name}.public.messages`], 2)).values();
    return records;
  } finally {
    await Promise.all([debezium.stop(), postgres.stop()]);
  }
}

/** Reads a key or a value, and gives the way to write another like it. */
async function templateOf(stage: Stage, bytes: Buffer, encoding: Encoding) {
  if (encoding === 'avro') {
    const { url } = await stage.registry();
    const { schema } = await (await fetch(`${url}/schemas/ids/${bytes.readUInt32BE(1)}`)).json();
    const type = avro.Type.forSchema(JSON.parse(schema), { registry: { long } });
    const frame = bytes.subarray(0, FRAME_BYTES);
    const write = (payload: object) => Buffer.concat([frame, type.toBuffer(payload)]);
    return { payload: type.fromBuffer(bytes.subarray(FRAME_BYTES)), write };
  }
  const sent = JSON.parse(String(bytes));
  if (encoding !== 'json') return { payload: sent, write: JSON.stringify };
  const head = `{"schema":${JSON.stringify(sent.schema)},"payload":`;
  return {
    payload: sent.payload,
    write: (payload: object) => `${head}${JSON.stringify(payload)}}`,
  };
}

const timesAt = (ms: number) => ({ ts_ms: ms, ts_us: ms * 1e3, ts_ns: ms * 1e6 });

/** Each row is inserted, and from then on updated, in a transaction of its own. */
function changeAt(seq: number, insert, update) {
  const like = seq < KEYS ? insert : update;
  const [ms, lsn] = [like.source.ts_ms + seq, like.source.lsn + seq * 312];
  const place = { txId: like.source.txId + seq, lsn, sequence: `["${lsn - 56}","${lsn}"]` };
  return {
    ...like,
    before: like.before && rowAt(seq - KEYS, KEYS),
    after: rowAt(seq, KEYS),
    source: { ...like.source, ...timesAt(ms), ...place },
    ...timesAt(ms + 9),
  };
}

function feedOf(name: string, encoding: Encoding, rows: number): Feed {
  return {
    ...{ name, rows: rows * SCALE, columns: COLUMNS, keys: KEYS },
    format: encoding === 'avro' ? 'avro' : 'json',
    hasRegistry: encoding === 'avro',
    debezium: { hasSchemas: encoding === 'json' },
    async open(stage) {
      const [[keyBytes, insertBytes], [, updateBytes]] = await capture(stage, name, encoding);
      const [key, insert, update] = await Promise.all(
        [keyBytes, insertBytes, updateBytes].map((bytes) => templateOf(stage, bytes, encoding)),
      );
      return (seq) => [
        key.write({ ...key.payload, id: seq % KEYS }),
        insert.write(changeAt(seq, insert.payload, update.payload)),
      ];
    },
  };
}

export const debeziumJson = feedOf('changes_json', 'json-schemaless', 8_000_000);
export const debeziumWithSchemas = feedOf('changes_schemas', 'json', 3_500_000);
export const debeziumAvro = feedOf('changes_avro', 'avro', 7_000_000);
