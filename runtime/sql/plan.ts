import { availableParallelism } from 'node:os';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { WRITER_SETTINGS } from '../../iceberg/parquet/writer.ts';
import type { Schema } from '../../iceberg/spec/types.ts';
import { Binder } from './binder.ts';
import { Engine } from './engine.ts';
import { buildProgram } from './program.ts';
import { routeSpool } from './routing.ts';
import type { Program } from './terms.ts';

const MAX_THREADS = 2;
const MEMORY_LIMIT = '192MiB';

/** A pipeline's SQL, checked against the schemas that its targets have. */
export interface Plan {
  program: Program;
  binder: Binder;
  /** Whether SQL may need a record's key, headers or bytes, so that they must be spooled too. */
  keepsOriginals: boolean;
}

export async function openPipelineEngine(): Promise<Engine> {
  const engine = await Engine.open({
    ...WRITER_SETTINGS,
    threads: String(Math.min(availableParallelism(), MAX_THREADS)),
    memory_limit: MEMORY_LIMIT,
    preserve_insertion_order: 'false',
    // It lifts a repeated part of an expression out of the TRY that should catch its errors.
    disabled_optimizers: 'common_subexpressions',
  });
  await engine.confine();
  return engine;
}

/** @throws ProgramError */
export async function makePlan(
  engine: Engine,
  spec: StreamingPipeline['spec'],
  schemas: (Schema | undefined)[],
): Promise<Plan> {
  return engine.use(async (connection) => {
    const program = await buildProgram(connection, spec, schemas);
    const binder = new Binder(program);
    const noSpool = { path: '', context: { id: 0, partitions: [] } };
    const { canFail } = routeSpool(program, await binder.bind(connection), noSpool);
    const needsMore = program.terms.some((term) =>
      term.kind === 'metadata'
        ? ['_key', '_headers'].includes(term.name)
        : term.kind === 'field' && term.inferred,
    );
    return { program, binder, keepsOriginals: canFail || needsMore };
  });
}
