import { isShapedByRecords } from '../../crds/iceberg-sink.ts';
import { SpecError, type Problem } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import type { PipelineSpec, StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { tableDefinition } from '../../crds/table-definition.ts';
import { inlineFormat } from '../formats/open.ts';
import { NO_SHAPE } from '../formats/encoding.ts';
import { checkSyntax } from './sql/program.ts';
import type { Engine } from './engine/engine.ts';
import { makePlan, openPipelineEngine } from './sql/plan.ts';
import { ProgramError, type SpecNote } from './sql/terms.ts';
import { primaryKeyOf } from './sql/upserts.ts';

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
  const { spec, metadata } = pipeline;
  const schemas = spec.sinks.map(
    ({ iceberg }) =>
      iceberg?.tableRef &&
      tableDefinition(resources.table(metadata.namespace, iceberg.tableRef.name))?.schema,
  );
  const [columns, keys] = [
    schemas.map((schema) => schema?.fields),
    schemas.map((schema) => schema && primaryKeyOf(schema)),
  ];
  const isKnown = spec.sinks.every(({ iceberg, clickhouse }, index) =>
    iceberg ? columns[index] : !clickhouse || clickhouse.create,
  );
  try {
    const surroundings = {
      columns,
      keys,
      shape: inlineFormat(resources, pipeline)?.shape ?? NO_SHAPE,
    };
    if (
      spec.source.schemaRegistry ??
      spec.sinks.some(({ iceberg }) => isShapedByRecords(iceberg))
    ) {
      await checkUntyped(engine, spec);
      return { errors: [], warnings: [] };
    }
    const { program } = await makePlan(engine, spec, surroundings);
    return {
      errors: [],
      warnings: isKnown ? placeNotes(resources, pipeline, program.warnings) : [],
    };
  } catch (error) {
    if (error instanceof SpecError) return { errors: error.problems, warnings: [] };
    if (!(error instanceof ProgramError)) throw error;
    return { errors: placeNotes(resources, pipeline, error.notes), warnings: [] };
  }
}

/** Only the registry or the records know the types, so there is no more to check than syntax and functions' names. */
async function checkUntyped(engine: Engine, spec: PipelineSpec): Promise<void> {
  await engine.use((connection) => checkSyntax(connection, spec));
  await makePlan(engine, spec, { columns: spec.sinks.map(() => []), shape: NO_SHAPE }).catch(
    (error: unknown) => {
      if (
        !(error instanceof ProgramError) ||
        /Function with name .* does not exist/.test(error.message)
      )
        throw error;
    },
  );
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
