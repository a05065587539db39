/** Every encoding and envelope. */
import { type EnvelopeName, envelopeOf, hasEnvelope } from '../../crds/pipeline-source.ts';
import { SpecError } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { sizeBytes } from '../../crds/units.ts';
import type { SourceOptions } from '../config/options.ts';
import { secretsOf } from '../config/secrets.ts';
import { serviceAccess } from '../config/service.ts';
import { CHANGE_NAMES } from '../model/rows.ts';
import { compileAvro } from './avro/schema.ts';
import { type Encoding, JSON_ENCODING, NO_SHAPE } from './encoding.ts';
import { CanalEnvelope } from './envelopes/canal.ts';
import { DebeziumEnvelope } from './envelopes/debezium.ts';
import type { Envelope } from './envelopes/message.ts';
import { UnwrappedEnvelope } from './envelopes/unwrapped.ts';
import { ValueSettings } from './values/value-settings.ts';
import { Format } from './format.ts';
import { copyJson, SchemaError, type WriterSchema } from './transcoding.ts';

const ENVELOPES: Record<EnvelopeName, () => Envelope | undefined> = {
  none: () => undefined,
  debezium: () => new DebeziumEnvelope(),
  'debezium-unwrapped': () => new UnwrappedEnvelope(),
  canal: () => new CanalEnvelope(),
};

export async function openFormat(options: SourceOptions): Promise<Format> {
  const { source, transform, eventTime, sinks } = options.pipeline.spec;
  const envelope = ENVELOPES[envelopeOf(source)]();
  const sql = JSON.stringify([transform, eventTime, sinks]).toLowerCase();
  return new Format(await openEncoding(options), envelope, {
    maxRecordBytes: sizeBytes(source.maxRecordSize),
    columns: source.columns,
    values: envelope && new ValueSettings(options.pipeline.spec, options.log),
    changeNames: CHANGE_NAMES.filter((name) => new RegExp(`(\\b|\\\\n)${name}\\b`).test(sql)),
  });
}

/** A file's records come as JSON whatever the encoding, and need no registry. */
async function openEncoding(options: Omit<SourceOptions, 'log'>): Promise<Encoding> {
  const { resources, pipeline, input } = options;
  const { source } = pipeline.spec;
  const { format, schemaRegistry } = source;
  const inline = inlineEncoding(resources, pipeline);
  if (input !== undefined) return inline ? asJson(inline) : JSON_ENCODING;
  if (!schemaRegistry || (format !== 'avro' && format !== 'protobuf' && format !== 'json-schema'))
    return inline ?? JSON_ENCODING;
  const { RegistryEncoding } = await import('./registry/registry-encoding.ts');
  const secret = secretsOf(resources, pipeline, ['source', 'schemaRegistry']);
  return new RegistryEncoding(format, serviceAccess(schemaRegistry, secret), hasEnvelope(source));
}

function asJson({ shape = NO_SHAPE }: Encoding): Encoding {
  return withSchema({ fields: shape.fields, toJson: copyJson });
}

function withSchema(schema: WriterSchema): Encoding {
  return {
    shape: { fields: schema.fields, isLoose: false },
    readValue: (_batch, _record, { bytes, start, end }) => ({ bytes, start, end, schema }),
  };
}

/** @throws SpecError */
export function inlineEncoding(
  resources: Resources,
  pipeline: StreamingPipeline,
): Encoding | undefined {
  const { source } = pipeline.spec;
  if (!source.schema) return undefined;
  try {
    return withSchema(
      compileAvro(source.schema.inline, [], { isFromConnect: hasEnvelope(source) }),
    );
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error;
    const path = ['spec', 'source', 'schema', 'inline'];
    throw new SpecError([
      resources.problemAt(pipeline, path, `not an Avro schema that can be read: ${error.message}`),
    ]);
  }
}
