/** Small valid resources, and ways to load variations of them. */
import { stringify } from 'yaml';
import { parseResources } from '../../crds/load.ts';
import { formatProblem, SpecError } from '../../crds/problems.ts';

export const CATALOG = `apiVersion: frazil.dev/v1alpha1
kind: IcebergCatalog
metadata:
  name: lakehouse
spec:
  type: polaris
  uri: http://polaris:8181/api/catalog
  warehouse: lakehouse
  credentialsSecretRef: { name: polaris-admin }
`;

export const TABLE = `apiVersion: frazil.dev/v1alpha1
kind: IcebergTable
metadata:
  name: filtered-messages
spec:
  catalogRef: { name: lakehouse }
  namespace: raw.messages
  columns:
    - { name: id, type: long, required: true }
    - { name: body, type: string }
    - { name: ts, type: timestamptz }
`;

export const PIPELINE = `apiVersion: frazil.dev/v1alpha1
kind: StreamingPipeline
metadata:
  name: filter
spec:
  source:
    kafka:
      bootstrapServers: ["broker:29092"]
      topics: [messages]
  sinks:
    - name: lake
      iceberg:
        tableRef: { name: filtered-messages }
`;

export const SECRET = `apiVersion: v1
kind: Secret
metadata:
  name: polaris-admin
`;

/** Loads each document, text or object, as a file of its own: 1.yaml, 2.yaml and so on. */
export function load(...documents) {
  return parseResources(
    documents.map((document, index) => ({
      file: `${index + 1}.yaml`,
      text: typeof document === 'string' ? document : stringify(document),
    })),
  );
}

export function problemsIn(...documents) {
  try {
    load(...documents);
    return [];
  } catch (error) {
    if (!(error instanceof SpecError)) throw error;
    return error.problems;
  }
}

export const linesFor = (...documents) => problemsIn(...documents).map(formatProblem);
