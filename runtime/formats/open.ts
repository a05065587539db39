import { SpecError } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { compileAvro } from './avro/schema.ts';
import { type Format, JSON_FORMAT } from './encoding.ts';
import { decoderOf, SchemaError } from './transcoding.ts';
import { secretsOf } from '../config/secrets.ts';
import { serviceAccess } from '../config/service.ts';
import type { SourceOptions } from '../sources/open.ts';

/** A file's records come as JSON whatever the format, and need no registry. */
export async function openFormat({
  resources,
  pipeline,
  input,
}: Pick<SourceOptions, 'resources' | 'pipeline' | 'input'>): Promise<Format> {
  const { format, schemaRegistry } = pipeline.spec.source;
  const inline = inlineFormat(resources, pipeline);
  if (input !== undefined) return { ...JSON_FORMAT, shape: (inline ?? JSON_FORMAT).shape };
  if (!schemaRegistry || (format !== 'avro' && format !== 'protobuf' && format !== 'json-schema'))
    return inline ?? JSON_FORMAT;
  const { RegistryFormat } = await import('./registry/registry-format.ts');
  const secret = secretsOf(resources, pipeline, ['source', 'schemaRegistry']);
  return new RegistryFormat(format, serviceAccess(schemaRegistry, secret));
}

/** @throws SpecError */
export function inlineFormat(
  resources: Resources,
  pipeline: StreamingPipeline,
): Format | undefined {
  const { schema } = pipeline.spec.source;
  if (!schema) return undefined;
  try {
    const avro = compileAvro(schema.inline);
    return {
      shape: { fields: avro.fields, isLoose: false },
      decoder: (target) => decoderOf(avro, target),
    };
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error;
    const path = ['spec', 'source', 'schema', 'inline'];
    throw new SpecError([
      resources.problemAt(pipeline, path, `not an Avro schema that can be read: ${error.message}`),
    ]);
  }
}
