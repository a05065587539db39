import type { DuckDBConnection } from '@duckdb/node-api';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import { WordLists } from '../word-lists/word-lists.ts';
import { WORKING_SETTINGS } from '../engine/allowance.ts';
import { Binder } from './binder.ts';
import { Engine } from '../engine/engine.ts';
import { registerMatchesList } from './matches-list.ts';
import { buildProgram } from './program.ts';
import { routeSpool } from './routing.ts';
import { checkRow, rowColumns, takesRow } from './row.ts';
import type { FieldTerm, Program, Surroundings } from './terms.ts';

/** A pipeline's SQL, checked against the schemas that its targets have. */
export interface Plan {
  program: Program;
  binder: Binder;
  /** Whether SQL may need a record's key, headers or bytes, so that they must be spooled too. */
  keepsOriginals: boolean;
  /** Set if that is so only of deletes, and of records that leave one of these null. */
  onlyIfNullIn: FieldTerm[] | undefined;
}

export async function openPipelineEngine(wordLists = new WordLists()): Promise<Engine> {
  const engine = await Engine.open({
    ...WORKING_SETTINGS,
    disabled_optimizers: [
      // It lifts a repeated part of an expression out of the TRY that should catch its errors.
      'common_subexpressions',
      // It turns a window into an aggregate that cannot spill to disk.
      'top_n_window_elimination',
    ].join(),
  });
  await engine.use((connection) => registerMatchesList(connection, wordLists));
  await engine.confine();
  return engine;
}

/** @throws ProgramError */
export async function makePlan(
  engine: Engine,
  spec: PipelineSpec,
  surroundings: Surroundings,
): Promise<Plan> {
  return engine.use(async (connection) => {
    const program = await buildProgram(
      connection,
      spec,
      await withRows(connection, spec, surroundings),
    );
    const binder = new Binder(program);
    const noSpool = { from: '', context: { id: 0, partitions: [] } };
    const { canFail, needsNullIn } = routeSpool(program, await binder.bind(connection), noSpool);
    const needsMore = program.terms.some((term) =>
      term.kind === 'metadata'
        ? ['_key', '_headers'].includes(term.name)
        : term.kind === 'field' && term.inferred,
    );
    return {
      program,
      binder,
      keepsOriginals: canFail || needsMore,
      onlyIfNullIn: needsMore ? undefined : needsNullIn,
    };
  });
}

/** Gives the sinks that take whole rows their columns, in the types that the SQL first binds to. */
async function withRows(
  connection: DuckDBConnection,
  spec: PipelineSpec,
  surroundings: Surroundings,
): Promise<Surroundings> {
  const { columns } = surroundings;
  if (spec.sinks.every((sink, index) => columns[index] ?? !takesRow(sink))) return surroundings;
  const draft = await buildProgram(connection, spec, surroundings);
  const binding = await new Binder(draft).bind(connection);
  const areTablesKnown = spec.sinks.every(({ iceberg }, index) => !iceberg || columns[index]);
  const filled = spec.sinks.map((sink, index) => {
    const drafted = draft.sinks[index];
    if (columns[index] || !drafted || !takesRow(sink)) return columns[index];
    const row = rowColumns(drafted, binding);
    if (areTablesKnown) checkRow(sink, index, row);
    return row;
  });
  return { ...surroundings, columns: filled };
}
