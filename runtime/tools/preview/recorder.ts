import type { DuckDBConnection } from '@duckdb/node-api';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { DUPLICATE, hasOffset } from '../../model/ledger/offset-set.ts';
import {
  DEAD_LETTERS,
  RECORD,
  SEQUENCE,
  type SinkRows,
  type SinkSchema,
} from '../../model/rows.ts';
import { partitionKey, type PartitionOffset } from '../../model/source.ts';
import { groupBy } from '../../model/group-by.ts';
import { messagesOf, namesOps } from '../../sinks/kafka/messages.ts';
import type { CheckpointBatch, PreparedCommit, Sink } from '../../sinks/sink.ts';
import type { Plain } from '../query/values.ts';
import { columnsOf, type Rows, selectRows } from './rows.ts';

/** What became of one record. */
export interface Recorded {
  /** By the index of each sink that took it: its rows, unless those are in a table. */
  sinks: Map<number, Rows[]>;
  fault?: { reason: string; detail: string };
  isDuplicate: boolean;
}

type Find = (slot: unknown, offset: unknown) => Recorded | undefined;

/** One more sink, which writes for none of the spec's, and notes what the others are given. */
export class Recorder implements Sink {
  readonly indexes: number[] = [];
  readonly #spec: PipelineSpec;
  readonly #offsets: Map<string, number[]>;
  /** By partition and offset. A record that is prepared again has the later result. */
  readonly #recorded = new Map<string, Recorded>();

  constructor(spec: PipelineSpec, records: PartitionOffset[]) {
    this.#spec = spec;
    this.#offsets = new Map(
      groupBy(records, partitionKey).map((group) => [
        partitionKey(group[0]),
        group.map(({ offset }) => offset),
      ]),
    );
  }

  of(record: PartitionOffset): Recorded | undefined {
    return this.#recorded.get(`${partitionKey(record)}:${record.offset}`);
  }

  connect(): Promise<void> {
    return Promise.resolve();
  }

  adopt(): Promise<void> {
    return Promise.resolve();
  }

  schemaOf(): Promise<SinkSchema> {
    return Promise.resolve({ columns: undefined });
  }

  async prepare(batch: CheckpointBatch): Promise<PreparedCommit> {
    const { connection, ranges } = batch;
    this.#begin(batch);
    const find: Find = (slot, offset) => {
      const range = ranges[Number(slot)];
      return range && this.of({ ...range, offset: Number(offset) });
    };
    for (const rows of batch.rows) {
      if (rows.sink === DEAD_LETTERS) await this.#noteFaults(connection, rows);
      else await this.#noteRows(connection, rows, find);
    }
    return {};
  }

  #begin({ ledgerRows }: CheckpointBatch): void {
    for (const row of ledgerRows) {
      const duplicates = row.routes?.find(([name]) => name === DUPLICATE)?.[1];
      for (const offset of this.#offsets.get(partitionKey(row)) ?? []) {
        if (offset < row.fromOffset || offset >= row.to.offset) continue;
        const isDuplicate =
          duplicates !== undefined && hasOffset(duplicates, row.fromOffset, offset);
        this.#recorded.set(`${partitionKey(row)}:${offset}`, { sinks: new Map(), isDuplicate });
      }
    }
  }

  async #noteFaults(connection: DuckDBConnection, { query }: SinkRows): Promise<void> {
    const result = await connection.runAndReadAll(
      `SELECT topic, "partition", "offset"::DOUBLE AS "offset", reason, detail FROM (${query})`,
    );
    type Letter = PartitionOffset & NonNullable<Recorded['fault']>;
    for (const { reason, detail, ...place } of result.getRowObjectsJS() as unknown as Letter[]) {
      const recorded = this.of(place);
      if (recorded) recorded.fault = { reason, detail };
    }
  }

  async #noteRows(connection: DuckDBConnection, rows: SinkRows, find: Find): Promise<void> {
    const { sink, query } = rows;
    const { iceberg, kafka } = this.#spec.sinks[sink] ?? {};
    const columns = columnsOf(rows.columns);
    const add = ([slot, offset]: unknown[], values: Plain[]): void => {
      const sinks = find(slot, offset)?.sinks;
      const own = sinks?.get(sink) ?? [];
      if (!iceberg) own.push({ columns, rows: [values] });
      sinks?.set(sink, own);
    };
    if (kafka) {
      const bySlot = messagesOf(await connection.run(query), namesOps(this.#spec, kafka));
      for (const [slot, messages] of bySlot) {
        for (const { offset, key, headers, value } of messages) {
          const named = headers.map(([name, bytes]) => ({
            key: Buffer.from(name).toString(),
            value: bytes,
          }));
          add([slot, offset], [key, named, value]);
        }
      }
      return;
    }
    const own = iceberg ? [] : rows.columns;
    const list = [RECORD, ...own.map(({ name }) => quoteIdentifier(name))];
    const sql = `SELECT ${list.join(', ')} FROM (${query}) ORDER BY ${SEQUENCE}`;
    for (const row of await selectRows(connection, sql)) add(row, row.slice(2));
  }
}
