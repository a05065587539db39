import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { ClickHouseSinkSpec } from '../../../crds/pipeline-sinks.ts';
import { quoteIdentifier, quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Workspace } from '../../../iceberg/parquet/workspace.ts';
import { secretsOf } from '../../config/secrets.ts';
import { serviceAccess } from '../../config/service.ts';
import type { SourceOptions } from '../../sources/open.ts';
import { fieldOf } from '../../formats/shapes.ts';
import { PipelineError } from '../../model/errors.ts';
import type { SinkPosition } from '../../model/ledger/sink-position.ts';
import type { Stamp } from '../../model/ledger/stamp.ts';
import { isTransient } from '../../health/retrier.ts';
import { partitionKey } from '../../model/source.ts';
import { CHECKED, internalSql } from '../../transform/sql/metadata.ts';
import type { SinkColumn } from '../../transform/sql/terms.ts';
import { TargetGuard } from '../identity.ts';
import type { DeliveredRange, Delivery, LiveSink, Place, Receipt } from '../sink.ts';
import { Server } from './server.ts';
import { addressOfTable, type DescribedColumn, describeTable, nameOfTable } from './table.ts';
import { clickHouseType, quoteName, readType } from './types.ts';

const VERSION_COLUMN = 'inserted_at';
/** Without a window, a table that is not replicated ignores deduplication tokens. */
const TABLE_SETTINGS = 'allow_nullable_key = 1, non_replicated_deduplication_window = 1000';

/** Inserts rows as Parquet, at least once. */
export class ClickHouseSink implements LiveSink {
  readonly #spec: ClickHouseSinkSpec;
  readonly #server: Server;
  readonly #name: string;
  readonly #sink: string;
  readonly #guard: TargetGuard;
  #described: DescribedColumn[] = [];
  #epochs = new Map<string, number>();
  #ledger = '';

  constructor({ resources, pipeline }: SourceOptions, index: number, spec: ClickHouseSinkSpec) {
    this.#spec = spec;
    this.#server = new Server(
      serviceAccess(spec, secretsOf(resources, pipeline, ['sinks', index, 'clickhouse'])),
    );
    this.#name = nameOfTable(spec);
    this.#sink = pipeline.spec.sinks[index]?.name ?? '';
    this.#guard = new TargetGuard(
      this.#sink,
      `the ClickHouse table ${spec.database}.${spec.table}`,
      addressOfTable(spec),
    );
  }

  get isMissing(): boolean {
    return this.#described.length === 0;
  }

  /** Describes the table. */
  async connect(): Promise<void> {
    const table = await describeTable(this.#server, this.#spec);
    this.#guard.observe(table?.identity);
    this.#described = table?.columns ?? [];
    if (this.isMissing && !this.#spec.create) {
      throw new PipelineError(
        'SinkRefused',
        `ClickHouse has no table ${this.#name}; make it, or give the sink create`,
      );
    }
  }

  /**
   * The table's columns that the sink fills; undefined while it is missing.
   * @param hasMore records may have fields that the row does not know of, for columns with no default
   */
  columnsFor(row: string[], hasMore: boolean): SinkColumn[] | undefined {
    if (this.isMissing) return undefined;
    const known = new Set(row.map((name) => name.toLowerCase()));
    const columns = this.#described.flatMap(({ name, type, kind }) => {
      const isKnown = known.has(name.toLowerCase());
      if (kind === 'DEFAULT' ? !isKnown : kind !== '' || !(isKnown || hasMore)) return [];
      const reading = readType(type);
      if (!reading && isKnown)
        throw this.#unfit(`its column ${name} is a ${type}, which Frazil cannot fill`);
      const takesBytes = /^(Nullable\()?String/.test(type);
      return reading
        ? { ...fieldOf(name, reading.type), outOfRange: reading.outOfRange?.(CHECKED), takesBytes }
        : [];
    });
    if (columns.length === 0) throw this.#unfit("it has none of the sink's columns");
    return columns;
  }

  async create(row: SinkColumn[]): Promise<void> {
    const { orderBy = [], partitionBy } = this.#spec.create ?? {};
    if (row.some(({ name }) => name === VERSION_COLUMN))
      throw this.#unfit(`its rows have a column ${VERSION_COLUMN} of their own`);
    const columns = row.map(({ name, type }) => `${quoteName(name)} ${clickHouseType(type)}`);
    const query = `CREATE TABLE IF NOT EXISTS ${this.#name} (${columns.join(', ')}, ${VERSION_COLUMN} DateTime64(3) DEFAULT now())
      ENGINE = ReplacingMergeTree(${VERSION_COLUMN}) ${partitionBy === undefined ? '' : `PARTITION BY (${partitionBy})`}
      ORDER BY (${orderBy.map(quoteName).join(', ')}) SETTINGS ${TABLE_SETTINGS}`;
    await this.#server.run(`create ${this.#name}`, (client) => client.command({ query }));
    await this.connect();
    // Behind a load balancer, another server may have been asked.
    if (this.isMissing)
      throw new PipelineError('SinkUnavailable', `the new table ${this.#name} is not there yet`);
  }

  adopt(places: Place[], stamp: Stamp): Promise<void> {
    this.#guard.adopt(places, stamp);
    this.#epochs = new Map(places.map((place) => [partitionKey(place), place.epoch]));
    this.#ledger = stamp.ledger;
    return Promise.resolve();
  }

  async deliver(workspace: Workspace, delivery: Delivery): Promise<void> {
    const { query, columns } = delivery;
    const token = await this.#tokenOf(workspace, delivery);
    if (token === undefined) return;
    const path = workspace.newPath();
    const options = 'FORMAT parquet, COMPRESSION snappy, DICTIONARY_SIZE_LIMIT 0';
    await workspace.rows(
      `COPY (SELECT ${columns.map(quoteIdentifier).join(', ')} FROM (${query}) ORDER BY ${internalSql('slot')}, ${internalSql('offset')}) TO ${quoteString(path)} (${options})`,
    );
    const values = createReadStream(path);
    const insert = {
      table: `${this.#name} (${columns.map(quoteName).join(', ')})`,
      values,
      format: 'Parquet',
      abort_signal: workspace.signal,
      clickhouse_settings: {
        insert_deduplication_token: token,
        async_insert: 0,
        input_format_null_as_default: 1,
        max_partitions_per_insert_block: '0',
      },
    } as const;
    this.#guard.markWritten();
    try {
      await this.#server.run(`insert into ${this.#name}`, (client) => client.insert(insert), true);
    } catch (error) {
      // If the table was dropped, that says more than the refusal.
      if (!isTransient(error)) await this.connect();
      throw error;
    } finally {
      values.destroy();
    }
  }

  verify(): Promise<void> {
    return this.connect();
  }

  receiptOf(range: DeliveredRange, before: SinkPosition | undefined): Receipt {
    return { position: this.#guard.positionAfter(range, before) };
  }

  close(): Promise<void> {
    return this.#server.close();
  }

  /** The same for the same records in the same order, whichever process sends them; undefined if there are none. */
  async #tokenOf(
    workspace: Workspace,
    { query, partitions }: Delivery,
  ): Promise<string | undefined> {
    const offset = internalSql('offset');
    const summaries = await workspace.rows(
      `SELECT ${internalSql('slot')}, min(${offset}), max(${offset}), count(*), bit_xor(hash(${offset})) FROM (${query}) GROUP BY 1 ORDER BY 1`,
    );
    if (summaries.length === 0) return undefined;
    const parts = summaries.map(([slot, ...figures]) => {
      const key = partitionKey(partitions[Number(slot)] ?? { topic: '', partition: 0 });
      return [key, this.#epochs.get(key), ...figures].map(String).join(' ');
    });
    return createHash('sha256')
      .update([this.#ledger, this.#sink, ...parts].join('\n'))
      .digest('hex');
  }

  #unfit(problem: string): PipelineError {
    return new PipelineError(
      'InvalidSpec',
      `the sink ${this.#sink} cannot write to ${this.#name}: ${problem}`,
    );
  }
}
