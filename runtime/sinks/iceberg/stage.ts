/** Phase one: data and delete files go to storage, where no reader looks yet. */
import type { TargetName } from '../../../crds/pipeline-tables.ts';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import { writeDataFiles } from '../../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { groupBy } from '../../model/group-by.ts';
import type { DynamicTable } from '../../model/ledger/state.ts';
import { DEAD_LETTERS, type SinkRows } from '../../model/rows.ts';
import { versionOf } from '../../transform/sink-rows.ts';
import { checkCount, type CheckpointBatch, rowsCounted } from '../sink.ts';
import type { Evolution } from './evolution.ts';
import type { Target } from './target.ts';
import { stageUpserts, type TableWrite, writeDeletes } from './upserts.ts';

export interface StagedPart {
  target: Target;
  name: TargetName;
  files: DataFile[];
  /** The table is emptied first. */
  truncates?: boolean | undefined;
  dynamic?: DynamicTable | undefined;
}

export class Staging {
  readonly #parts = new Map<Target, StagedPart>();
  readonly #batch: CheckpointBatch;
  readonly #tables: Evolution;
  readonly #spec: PipelineSpec;

  constructor(batch: CheckpointBatch, tables: Evolution, spec: PipelineSpec) {
    this.#batch = batch;
    this.#tables = tables;
    this.#spec = spec;
  }

  get parts(): StagedPart[] {
    return [...this.#parts.values()].filter(
      ({ files, truncates }) => truncates ?? files.length > 0,
    );
  }

  async run(sinks: number[]): Promise<void> {
    const batch = this.#batch;
    const filled = [...sinks, DEAD_LETTERS].filter((sink) => rowsCounted(batch, [sink]) > 0);
    const loads = batch.rows
      .filter(({ sink }) => filled.includes(sink))
      .map((rows) => ({ rows, target: this.#tables.targetOf(rows.sink, rows.table) }));
    const appended: DataFile[] = [];
    for (const group of groupBy(loads, ({ target }) => target)) {
      const [{ rows: first, target }] = group;
      const versions = groupBy(
        group.map(({ rows }) => rows),
        ({ schema }) => versionOf(schema),
      ).map((alike) => ({
        ...alike[0],
        query: alike.map(({ query }) => query).join(' UNION ALL '),
      }));
      const [part, request] = this.#begin(target, first);
      if (first.upsert) await stageUpserts(request, versions, part);
      for (const { query, schema } of first.upsert ? [] : versions) {
        const files = await writeDataFiles({
          ...request,
          table: schema.table ?? target.table,
          query,
        });
        part.files = part.files.concat(files);
        for (const file of files) appended.push(file);
      }
    }
    const appends = filled.filter((sink) => this.#spec.sinks[sink]?.iceberg?.mode !== 'upsert');
    checkCount(
      'the tables',
      rowsCounted(batch, appends),
      appended.map(({ recordCount }) => recordCount),
    );
    for (const sink of sinks) await this.#stageSuperseded(sink);
  }

  /** One that stays behind is only an orphan. */
  async deleteFiles(): Promise<void> {
    for (const { target, files } of this.#parts.values())
      await Promise.allSettled(files.map(({ path }) => target.table.storage.delete(path)));
  }

  async #stageSuperseded(sink: number): Promise<void> {
    const { superseded } = this.#batch;
    for (const table of (await superseded?.tablesOf(sink)) ?? []) {
      const found = await this.#tables.find(sink, table);
      if (!found || !superseded) continue;
      const [part, request] = this.#begin(found.target, { sink, table, schema: found.schema });
      part.files.push(
        ...(await writeDeletes(request, superseded.select(sink, table, found.schema))),
      );
    }
  }

  /** The part is named after the table that its first rows were decoded for. */
  #begin(
    target: Target,
    { sink, table: name, schema }: Pick<SinkRows, 'sink' | 'table' | 'schema'>,
  ): [StagedPart, TableWrite] {
    const { connection, scratchDirectory, signal, ledgerRows } = this.#batch;
    const [{ table = target.table }, [move]] = [schema, ledgerRows];
    if (!move) throw new RangeError('a checkpoint has no range');
    const part = this.#parts.get(target) ?? {
      target,
      name: { ...target.name, uuid: table.metadata['table-uuid'] },
      files: [],
      dynamic: name ? { sink: this.#spec.sinks[sink]?.name ?? '', name } : undefined,
    };
    this.#parts.set(target, part);
    const namePrefix = target.receipts.namePrefix({ ...move, ...move.to });
    return [part, { connection, scratchDirectory, signal, target, table, namePrefix }];
  }
}
