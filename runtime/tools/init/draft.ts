/** Drafts the resources that would land a topic or a file. */
import { randomUUID } from 'node:crypto';
import { basename, resolve } from 'node:path';
import { pino } from 'pino';
import { Document } from 'yaml';
import { API_VERSION } from '../../../crds/fields.ts';
import { parseResources } from '../../../crds/load.ts';
import { formatType } from '../../../iceberg/spec/type-syntax.ts';
import { openSource } from '../../sources/open.ts';
import { PipelineError } from '../../model/errors.ts';
import { type Inferred, inferColumns } from './columns.ts';
import { sample } from './sample.ts';

const MAX_NAME_LENGTH = 63;
const CATALOG = 'lake';

export interface DraftRequest {
  input?: string | undefined;
  bootstrapServers?: string[] | undefined;
  topic?: string | undefined;
  tls?: boolean | undefined;
  /** An IcebergCatalog that is declared elsewhere. */
  catalog?: string | undefined;
  sample: number;
}

/** Gives the YAML, and what the sample showed. */
export async function draftResources(request: DraftRequest): Promise<Inferred & { yaml: string }> {
  const resources = parseResources([
    { file: 'the options', text: toYaml({ ...request, catalog: undefined }) },
  ]);
  const [pipeline] = resources.pipelines;
  if (!pipeline) throw new RangeError('a draft has no pipeline');
  const source = await openSource({
    ...{ resources, pipeline, input: request.input, untilCaughtUp: true },
    ...{ groupSuffix: `init-${randomUUID().slice(-12)}`, log: pino({ level: 'silent' }) },
  });
  const inferred = inferColumns(await sample(source, request.sample).finally(() => source.close()));
  if (inferred.fields.length === 0) {
    const [fault] = inferred.faults;
    const cause =
      fault === undefined
        ? 'there is no record with a field'
        : `no record is a JSON object: ${fault}`;
    throw new PipelineError('UnreadableInput', `cannot infer columns, since ${cause}`);
  }
  return { ...inferred, yaml: toYaml(request, inferred) };
}

function toYaml(request: DraftRequest, inferred?: Inferred): string {
  const { input = '', bootstrapServers = ['localhost:9092'], catalog, tls } = request;
  const name = labelOf(request.topic ?? basename(input).replace(/\..*/, ''));
  const columns = inferred?.fields.map((field) => ({
    name: field.name,
    type: formatType(field.type),
  }));
  const time = inferred?.fields.find(
    ({ name: column, type }) => type === 'timestamptz' && /^\w+$/.test(column),
  );
  const kafka = { bootstrapServers, topics: [request.topic ?? name], ...(tls && { tls: {} }) };
  const local = resource('IcebergCatalog', CATALOG, {
    type: 'hadoop',
    warehouse: resolve('warehouse'),
  });
  local.commentBefore = ' A local folder. For a cluster, put your own catalog in its place.';
  return [
    ...(catalog === undefined ? [local] : []),
    resource('IcebergTable', name, {
      ...{ catalogRef: { name: catalog ?? CATALOG }, namespace: 'raw', columns },
      partitionBy: time && [`day(${time.name})`],
    }),
    resource('StreamingPipeline', name, {
      source: { kafka },
      sinks: [{ name: 'lake', iceberg: { tableRef: { name } } }],
    }),
  ]
    .map((document) => document.toString({ lineWidth: 0 }))
    .join('---\n');
}

/** Kubernetes reads YAML 1.1, in which more words need quotes. */
function resource(kind: string, name: string, spec: object): Document {
  return new Document(
    { apiVersion: API_VERSION, kind, metadata: { name }, spec },
    { compat: 'yaml-1.1' },
  );
}

function labelOf(text: string): string {
  const words = text.toLowerCase().match(/[a-z0-9]+/g) ?? ['events'];
  return words.join('-').slice(0, MAX_NAME_LENGTH).replace(/-$/, '');
}
