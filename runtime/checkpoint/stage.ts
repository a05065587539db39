/** Step 1 of a checkpoint: the data and dead-letter files go to storage, where no reader looks yet. */
import type { DuckDBConnection } from '@duckdb/node-api';
import type { TargetName } from '../../crds/pipeline-tables.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { writeDataFiles } from '../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import type { Engine } from '../sql/engine.ts';
import type { Target } from '../targets/target.ts';
import type { Targets } from '../targets/targets.ts';
import type { Intake } from './intake.ts';
import { type Tally, Verdicts } from './verdicts.ts';

export interface StagedPart {
  target: Target;
  name: TargetName;
  files: DataFile[];
}

export interface StageRequest {
  id: number;
  intake: Intake;
  engine: Engine;
  targets: Targets;
  topicAlias: string | undefined;
}

interface Load {
  target: Target;
  table: Table;
  query: string;
  rows: number;
}

export async function stageFiles(
  request: StageRequest,
  signal: AbortSignal,
): Promise<{ tallies: Tally[]; parts: StagedPart[] }> {
  const { engine, intake, targets } = request;
  return engine.use(async (connection) => {
    const verdicts = await Verdicts.of(connection, intake, request);
    const tallies = await verdicts.tally(connection);
    const loads = sinkLoads(request, verdicts, tallies);
    const bad = sum(tallies.map(({ outcomes }) => outcomes.dead_lettered));
    if (bad > 0) {
      const target = targets.deadLetters;
      if (!target) throw await verdicts.firstFault(connection);
      loads.push({ target, table: target.table, query: verdicts.deadLettersSql(), rows: bad });
    }
    return { tallies, parts: await upload(loads, { connection, engine, signal }) };
  }, signal);
}

/** Deletes files that no commit can name. One that stays behind is only an orphan. */
export async function deleteParts(parts: StagedPart[]): Promise<void> {
  for (const { target, files } of parts) {
    await Promise.allSettled(files.map(({ path }) => target.table.storage.delete(path)));
  }
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

function sinkLoads(
  { targets, intake }: StageRequest,
  verdicts: Verdicts,
  tallies: Tally[],
): Load[] {
  return [...new Set(targets.bySink)].flatMap((target) => {
    const sinks = targets.bySink.flatMap((each, index) => (each === target ? [index] : []));
    const rows = sum(tallies.flatMap(({ sinkRows }) => sinks.map((sink) => sinkRows[sink] ?? 0)));
    // The records were decoded for the table as it was then, whatever has been altered since.
    const table = intake.plan.tables[targets.bySink.indexOf(target)] ?? target.table;
    return rows > 0 ? [{ target, table, query: verdicts.rowsSql(sinks), rows }] : [];
  });
}

async function upload(
  loads: Load[],
  {
    connection,
    engine,
    signal,
  }: { connection: DuckDBConnection; engine: Engine; signal: AbortSignal },
): Promise<StagedPart[]> {
  const parts: StagedPart[] = [];
  try {
    for (const { target, table, query, rows } of loads) {
      const scratchDirectory = engine.directory;
      const files = await writeDataFiles({ connection, table, query, scratchDirectory, signal });
      parts.push({ target, name: { ...target.name, uuid: table.metadata['table-uuid'] }, files });
      const stored = sum(files.map(({ recordCount }) => recordCount));
      if (stored !== rows) {
        throw new RangeError(
          `${rows} rows were counted for ${target.toString()}, but ${stored} written`,
        );
      }
    }
    return parts;
  } catch (error) {
    await deleteParts(parts);
    throw error;
  }
}
