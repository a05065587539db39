/** Step 1 of a checkpoint: the data and dead-letter files go to storage, where no reader looks yet. */
import type { DuckDBConnection } from '@duckdb/node-api';
import type { TargetName } from '../../../crds/pipeline-tables.ts';
import { durationMs } from '../../../crds/units.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { writeDataFiles } from '../../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { judgeChanges } from '../../changes/judge.ts';
import type { Context } from '../../context.ts';
import type { StagedFile } from '../../config/folders.ts';
import { selectRows } from '../../transform/sql/routing.ts';
import type { TopicPartition } from '../../model/source.ts';
import type { Mark } from './receipts.ts';
import type { Target } from './target.ts';
import { stageUpserts, writeDeletes } from './upserts.ts';
import { type AnyIntake, hasRows } from '../../checkpoint/intakes.ts';
import { type Judgement, judgeRows, type Load } from '../../checkpoint/judgement.ts';
import { type Tally, tally } from '../../transform/tally.ts';

export interface StagedPart {
  target: Target;
  name: TargetName;
  files: DataFile[];
  /** The table is emptied first. */
  truncates?: boolean | undefined;
}

export interface Uploaded {
  parts: StagedPart[];
  /** Those that belong to no table. */
  files: StagedFile[];
}

export function stageFiles(
  context: Context,
  intake: AnyIntake,
  { end, signal }: Pick<Judged, 'end'> & { signal: AbortSignal },
): Promise<Uploaded & Pick<Judged, 'tallies' | 'newTables'>> {
  return context.engine.use(async (connection) => {
    const { verdicts, loads, newTables } = hasRows(intake)
      ? await judgeRows(context, connection, intake)
      : await judgeChanges(context, connection, intake);
    const names = context.pipeline.spec.sinks.map(({ name }) => name);
    const horizon = Date.now() + durationMs(context.pipeline.spec.eventTime?.maxClockSkew ?? '0s');
    const tallies = await tally(connection, verdicts.routing, intake.ranges, { names, horizon });
    const staging = new Staging(
      context,
      { intake, end, verdicts, loads, tallies },
      { connection, signal },
    );
    try {
      await staging.run();
      await context.duplicates?.stage(connection, intake, signal);
      return { tallies, newTables, parts: staging.parts, files: staging.files };
    } catch (error) {
      await deleteUploads(context, staging);
      throw error;
    }
  }, signal);
}

/** Deletes files that no commit can name. One that stays behind is only an orphan. */
export async function deleteUploads(
  { folders }: Context,
  { parts, files }: Uploaded,
): Promise<void> {
  for (const { target, files: data } of parts) {
    await Promise.allSettled(data.map(({ path }) => target.table.storage.delete(path)));
  }
  await folders.discard(files);
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

function checkCount(place: string, counted: number, written: number[]): void {
  if (sum(written) === counted) return;
  throw new RangeError(`${counted} rows were counted for ${place}, but ${sum(written)} written`);
}

interface Judged extends Judgement {
  intake: AnyIntake;
  /** Of any one of its ranges. */
  end: TopicPartition & Mark;
  tallies: Tally[];
}

class Staging implements Uploaded {
  readonly parts: StagedPart[] = [];
  readonly files: StagedFile[] = [];
  readonly #context: Context;
  readonly #judged: Judged;
  readonly #local: { connection: DuckDBConnection; signal: AbortSignal; scratchDirectory: string };

  constructor(
    context: Context,
    judged: Judged,
    session: { connection: DuckDBConnection; signal: AbortSignal },
  ) {
    this.#context = context;
    this.#judged = judged;
    this.#local = { ...session, scratchDirectory: context.engine.directory };
  }

  async run(): Promise<void> {
    const { intake, verdicts, loads } = this.#judged;
    for (const load of loads) await this.#stageTable(load);
    await this.#stageDeadLetters();
    for (const [index, sink] of this.#context.sinks.files) {
      const rows = this.#rowsOf([index]);
      if (rows === 0) continue;
      await sink.mark(this.#context.ledger.stamp, intake.id);
      const request = {
        checkpoint: intake.id,
        query: selectRows(verdicts.routing, index),
        columns: verdicts.routing.sinks[index]?.columns ?? [],
      };
      const files = await withWorkspace(this.#local, (workspace) => sink.stage(workspace, request));
      this.files.push(...files);
      checkCount(
        sink.root,
        rows,
        files.map((file) => file.rows),
      );
    }
  }

  #rowsOf(sinks: number[]): number {
    return sum(
      this.#judged.tallies.flatMap(({ sinkRows }) => sinks.map((sink) => sinkRows[sink]?.[1] ?? 0)),
    );
  }

  async #stageTable(load: Load): Promise<void> {
    const { target, table, sinks, query, upsert, superseded } = load;
    const records = this.#rowsOf(sinks);
    const part: StagedPart = {
      target,
      name: { ...target.name, uuid: table.metadata['table-uuid'] },
      files: [],
    };
    const request = {
      ...this.#local,
      target,
      table,
      namePrefix: target.receipts.namePrefix(this.#judged.end),
    };
    this.parts.push(part);
    if (superseded) part.files.push(...(await writeDeletes(request, superseded)));
    if (records > 0 && upsert) await stageUpserts({ ...request, query, upsert }, part);
    else if (records > 0) {
      const files = await writeDataFiles({ ...request, query });
      part.files = part.files.concat(files);
      // A change message may hold any number of rows.
      if (hasRows(this.#judged.intake))
        checkCount(
          target.toString(),
          records,
          files.map(({ recordCount }) => recordCount),
        );
    }
    if (part.files.length === 0 && !part.truncates) this.parts.pop();
  }

  async #stageDeadLetters(): Promise<void> {
    const { verdicts, tallies } = this.#judged;
    const rows = sum(tallies.map(({ outcomes }) => outcomes.dead_lettered));
    const target = this.#context.targets.deadLetters;
    if (rows === 0) return;
    if (!target) return verdicts.refuseBadRecords(this.#local.connection);
    const files = await writeDataFiles({
      ...this.#local,
      table: target.table,
      namePrefix: target.receipts.namePrefix(this.#judged.end),
      query: verdicts.deadLettersSql(),
    });
    this.parts.push({ target, name: target.name, files });
    checkCount(
      target.toString(),
      rows,
      files.map(({ recordCount }) => recordCount),
    );
  }
}
