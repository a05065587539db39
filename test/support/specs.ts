/** Resources for tests, as the objects that a YAML file would hold. */
import { readFileSync } from 'node:fs';
import { parseAllDocuments, stringify } from 'yaml';

const resource = (kind, name, spec) => ({
  apiVersion: 'frazil.dev/v1alpha1',
  kind,
  metadata: { name },
  spec,
});

export function catalog(spec, name = 'lake') {
  return resource('IcebergCatalog', name, spec);
}

/** The table `db.<name>`. A type that ends in ! is required. */
export function table(name, columns, more = {}) {
  return resource('IcebergTable', name, {
    catalogRef: { name: 'lake' },
    namespace: 'db',
    columns: Object.entries(columns).map(([column, type]) => ({
      name: column,
      type: type.replace(/!$/, ''),
      required: type.endsWith('!'),
    })),
    ...more,
  });
}

export function sink(tableName, more = {}) {
  return { name: tableName, iceberg: { tableRef: { name: tableName } }, ...more };
}

export function computed(expressions) {
  return Object.entries(expressions).map(([name, expression]) => ({ name, expression }));
}

export function pipeline({ source = {}, ...spec }, name = 'test') {
  const kafka = { bootstrapServers: ['broker.invalid:9092'], topics: ['events'] };
  return resource('StreamingPipeline', name, { source: { kafka, ...source }, ...spec });
}

export function secret(name, stringData) {
  return { apiVersion: 'v1', kind: 'Secret', metadata: { name }, stringData };
}

export function toYaml(resources) {
  return resources.map((each) => stringify(each)).join('---\n');
}

/** The resources of `examples/<name>/pipeline.yaml`, with the pipeline last. */
export function example(name) {
  const text = readFileSync(
    new URL(`../../examples/${name}/pipeline.yaml`, import.meta.url),
    'utf8',
  );
  return parseAllDocuments(text).map((each) => each.toJS());
}

export function exampleLines(file) {
  return readFileSync(new URL(`../../examples/${file}`, import.meta.url), 'utf8')
    .trim()
    .split('\n');
}
