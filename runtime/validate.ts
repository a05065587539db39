import { type Problem, SpecError } from '../crds/problems.ts';
import type { Resources } from '../crds/resources.ts';
import type { StreamingPipeline } from '../crds/streaming-pipeline.ts';
import { tableDefinition } from '../crds/table-definition.ts';
import { makePlan, openPipelineEngine } from './sql/plan.ts';
import { ProgramError, type SpecNote } from './sql/terms.ts';
import type { Engine } from './sql/engine.ts';

export function placeNotes(
  resources: Resources,
  pipeline: StreamingPipeline,
  notes: SpecNote[],
): Problem[] {
  return notes.map(({ at, message }) => resources.problemAt(pipeline, at, message));
}

/**
 * Checks a pipeline's SQL against its tables as declared, reaching no server. Returns the warnings.
 * @throws ProgramError
 */
export async function checkSql(
  engine: Engine,
  resources: Resources,
  pipeline: StreamingPipeline,
): Promise<SpecNote[]> {
  const schemas = pipeline.spec.sinks.map(({ iceberg }) => {
    const table = resources.table(pipeline.metadata.namespace, iceberg.tableRef.name);
    return tableDefinition(table)?.schema;
  });
  return (await makePlan(engine, pipeline.spec, schemas)).program.warnings;
}

/**
 * Returns the warnings about every pipeline's SQL.
 * @throws SpecError
 */
export async function validatePipelines(resources: Resources): Promise<Problem[]> {
  const errors: Problem[] = [];
  const warnings: Problem[] = [];
  const engine = await openPipelineEngine();
  try {
    for (const pipeline of resources.pipelines) {
      try {
        warnings.push(
          ...placeNotes(resources, pipeline, await checkSql(engine, resources, pipeline)),
        );
      } catch (error) {
        if (!(error instanceof ProgramError)) throw error;
        errors.push(...placeNotes(resources, pipeline, error.notes));
      }
    }
  } finally {
    await engine.close();
  }
  if (errors.length > 0) throw new SpecError(errors);
  return warnings;
}
