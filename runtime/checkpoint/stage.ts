/** Step 1 of a checkpoint: the data and dead-letter files go to storage, where no reader looks yet. */
import type { DuckDBConnection } from '@duckdb/node-api';
import type { TargetName } from '../../crds/pipeline-tables.ts';
import { durationMs } from '../../crds/units.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { withWorkspace } from '../../iceberg/parquet/workspace.ts';
import { writeDataFiles } from '../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import type { Context } from '../context.ts';
import type { StagedFile } from '../sinks/files/folders.ts';
import { selectRows } from '../sql/routing.ts';
import type { Target } from '../targets/target.ts';
import type { Intake } from './intake.ts';
import { type Tally, tally } from './tally.ts';
import { Verdicts } from './verdicts.ts';

export interface StagedPart {
  target: Target;
  name: TargetName;
  files: DataFile[];
}

export interface Uploaded {
  parts: StagedPart[];
  /** Those that belong to no table. */
  files: StagedFile[];
}

interface Load {
  target: Target;
  table: Table;
  query: string;
  rows: number;
}

export function stageFiles(
  context: Context,
  intake: Intake,
  signal: AbortSignal,
): Promise<Uploaded & { tallies: Tally[] }> {
  return context.engine.use(async (connection) => {
    const verdicts = await Verdicts.of(connection, intake, intake.segments, context);
    const horizon = Date.now() + durationMs(context.pipeline.spec.eventTime?.maxClockSkew ?? '0s');
    const tallies = await tally(connection, verdicts.routing, intake, horizon);
    const staging = new Staging(context, { intake, verdicts, tallies }, { connection, signal });
    try {
      await staging.run();
      return { tallies, parts: staging.parts, files: staging.files };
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

interface Judged {
  intake: Intake;
  verdicts: Verdicts;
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
    const { intake, verdicts } = this.#judged;
    for (const { target, table, query, rows } of [
      ...this.#tableLoads(),
      ...(await this.#deadLetters()),
    ]) {
      const files = await writeDataFiles({ ...this.#local, table, query });
      this.parts.push({
        target,
        name: { ...target.name, uuid: table.metadata['table-uuid'] },
        files,
      });
      checkCount(
        target.toString(),
        rows,
        files.map(({ recordCount }) => recordCount),
      );
    }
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

  #tableLoads(): Load[] {
    const { bySink } = this.#context.targets;
    const { intake, verdicts } = this.#judged;
    return [...new Set(bySink)].flatMap((target) => {
      const sinks = bySink.flatMap((each, index) => (each === target ? [index] : []));
      const rows = this.#rowsOf(sinks);
      if (!target || rows === 0) return [];
      // The records were decoded for the table as it was then, whatever has been altered since.
      const table = intake.plan.tables[bySink.indexOf(target)] ?? target.table;
      const query = sinks.map((sink) => selectRows(verdicts.routing, sink)).join(' UNION ALL ');
      return [{ target, table, query, rows }];
    });
  }

  async #deadLetters(): Promise<Load[]> {
    const { verdicts, tallies } = this.#judged;
    const rows = sum(tallies.map(({ outcomes }) => outcomes.dead_lettered));
    const target = this.#context.targets.deadLetters;
    if (rows > 0 && !target) await verdicts.refuseBadRecords(this.#local.connection);
    return rows > 0 && target
      ? [{ target, table: target.table, query: verdicts.deadLettersSql(), rows }]
      : [];
  }
}
