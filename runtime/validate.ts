import { SpecError, type Problem } from '../crds/problems.ts';
import type { Resources } from '../crds/resources.ts';
import type { StreamingPipeline } from '../crds/streaming-pipeline.ts';
import { tableDefinition } from '../crds/table-definition.ts';
import type { Engine } from './sql/engine.ts';
import { makePlan, openPipelineEngine } from './sql/plan.ts';
import { ProgramError, type SpecNote } from './sql/terms.ts';

export function placeNotes(
  resources: Resources,
  pipeline: StreamingPipeline,
  notes: SpecNote[],
): Problem[] {
  return notes.map(({ at, message }) => resources.problemAt(pipeline, at, message));
}

/** Checks a pipeline's SQL against its tables as declared, reaching no server. */
export async function checkSql(
  engine: Engine,
  resources: Resources,
  pipeline: StreamingPipeline,
): Promise<{ errors: Problem[]; warnings: Problem[] }> {
  const schemas = pipeline.spec.sinks.map(({ iceberg }) => {
    const table = resources.table(pipeline.metadata.namespace, iceberg.tableRef.name);
    return tableDefinition(table)?.schema;
  });
  try {
    const { program } = await makePlan(engine, pipeline.spec, schemas);
    return { errors: [], warnings: placeNotes(resources, pipeline, program.warnings) };
  } catch (error) {
    if (!(error instanceof ProgramError)) throw error;
    return { errors: placeNotes(resources, pipeline, error.notes), warnings: [] };
  }
}

/**
 * Returns the warnings about every pipeline's SQL.
 * @throws SpecError
 */
export async function validatePipelines(resources: Resources): Promise<Problem[]> {
  const engine = await openPipelineEngine();
  try {
    const results = [];
    for (const pipeline of resources.pipelines)
      results.push(await checkSql(engine, resources, pipeline));
    const errors = results.flatMap((result) => result.errors);
    if (errors.length > 0) throw new SpecError(errors);
    return results.flatMap((result) => result.warnings);
  } finally {
    await engine.close();
  }
}
