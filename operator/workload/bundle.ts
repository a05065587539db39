/** What pods are given: resources for `frazil`, and the keys of Secrets that those name. */
import { stringify } from 'yaml';
import type { IcebergCatalog } from '../../crds/iceberg-catalog.ts';
import type { IcebergTable } from '../../crds/iceberg-table.ts';
import type { Maintenance } from '../../crds/maintenance.ts';
import { OBJECT_STORES } from '../../crds/object-stores.ts';
import { referencesOf } from '../../crds/references.ts';
import type { Principal } from '../../crds/status.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { Stalled } from '../controller/outcome.ts';
import type { Scope } from '../controller/reconciler.ts';
import type { KubeSecret, Secrets } from '../secrets.ts';
import { digest } from './names.ts';

/** A catalog, and the pipeline's own principal in it if it is Polaris. */
export interface CatalogAccess {
  catalog: IcebergCatalog;
  principal?: Principal & { stored: KubeSecret };
}

export interface Bundle {
  resources: string;
  secrets: { name: string; keys: string[] }[];
  configMaps: { name: string; keys: string[] }[];
  /** What the pods must carry to be given their identity. */
  labels: Record<string, string>;
  revision: string;
}

export interface Parts {
  /** With none, it is for the maintenance of the tables. */
  pipeline?: StreamingPipeline;
  tables: IcebergTable[];
  access: CatalogAccess[];
}

/** Kept out of the pods' copy, or scaling would restart them all. */
const OPERATOR_FIELDS = { replicas: undefined, suspend: undefined, pod: undefined };
const OPTIONAL_KEYS: Partial<Record<string, string[]>> = { accessKeyId: ['sessionToken'] };

export async function makeBundle(
  scope: Scope,
  secrets: Secrets,
  { pipeline, tables, access }: Parts,
): Promise<Bundle> {
  const shared = [
    ...access.map(catalogForPods),
    ...tables.map((table) => tableForPods(table, !pipeline)),
  ];
  const forPods = pipeline && { ...pipeline, spec: { ...pipeline.spec, ...OPERATOR_FIELDS } };
  const resources = [...shared, ...(forPods ? [forPods] : [])];
  const own = new Map(
    access.flatMap(({ principal }) => (principal ? [[principal.secret, principal.stored]] : [])),
  );

  const mounted = new Map<string, Set<string>>();
  const contents: unknown[] = [];
  const take = (name: string, secret: KubeSecret | undefined, keys: string[]): void => {
    refuseAdminKeys(access, name, keys);
    // Nobody who cannot read the Secret knows its uid, so the revision gives no way to test a guess.
    contents.push([secret?.metadata.uid, keys.map((key) => secret?.data?.[key])]);
  };
  for (const { kind, name, keys } of resources.flatMap((each) => referencesOf(each.kind, each))) {
    if (kind !== 'Secret') continue;
    const secret = own.get(name) ?? (await secrets.require(scope, name, keys));
    const extras = keys
      .flatMap((key) => OPTIONAL_KEYS[key] ?? [])
      .filter((key) => secret.data?.[key]);
    take(name, secret, [...keys, ...extras]);
    mounted.set(name, new Set([...(mounted.get(name) ?? []), ...keys, ...extras]));
  }
  for (const { valueFrom } of variablesOf({ pipeline, tables, access })) {
    const source = valueFrom?.secretKeyRef;
    if (source) take(source.name, await secrets.find(scope, source.name), [source.key]);
  }
  // Pods follow a word list as it is edited, and each run of maintenance starts afresh.
  const wordLists = pipeline?.spec.wordLists.map((list) => ({ ...list, words: undefined }));
  const fixed = [
    ...shared,
    { ...forPods, spec: { ...forPods?.spec, wordLists, maintenance: undefined } },
  ];
  return {
    resources: toYaml(pipeline ?? tables[0], resources),
    secrets: [...mounted].map(([name, keys]) => ({ name, keys: [...keys] })),
    configMaps: pipeline ? configMapsOf(pipeline) : [],
    labels: access.some(({ catalog }) => catalog.spec.storage?.azure?.workloadIdentity)
      ? { 'azure.workload.identity/use': 'true' }
      : {},
    revision: digest([fixed, contents]),
  };
}

/** For each owner, what was last written: YAML costs more than the rest of an idle pass. */
const lastWritten = new WeakMap<object, { json: string; yaml: string }>();

function toYaml(owner: object | undefined, resources: object[]): string {
  const json = JSON.stringify(resources);
  const last = owner && lastWritten.get(owner);
  if (last?.json === json) return last.yaml;
  const yaml = resources
    .map((each) => stringify(each, { aliasDuplicateObjects: false }))
    .join('---\n');
  if (owner) lastWritten.set(owner, { json, yaml });
  return yaml;
}

function variablesOf({
  pipeline,
  tables,
}: Parts): NonNullable<NonNullable<Maintenance['pod']>['env']> {
  const pods = pipeline
    ? [pipeline.spec.pod, pipeline.spec.maintenance?.pod]
    : tables.map(({ spec }) => spec.maintenance?.pod);
  return pods.flatMap((pod) => pod?.env ?? []);
}

function configMapsOf(pipeline: StreamingPipeline): Bundle['configMaps'] {
  const refs = referencesOf(pipeline.kind, pipeline).filter(({ kind }) => kind === 'ConfigMap');
  return [...new Set(refs.map(({ name }) => name))].map((name) => ({
    name,
    keys: [...new Set(refs.filter((ref) => ref.name === name).flatMap(({ keys }) => keys))],
  }));
}

/** Only what it takes to connect, and in Polaris the pipeline's login in place of the administrator's. */
function catalogForPods({ catalog, principal }: CatalogAccess): { kind: 'IcebergCatalog' } {
  const { type, uri, warehouse, realm, tls, vendedCredentials, storage } = catalog.spec;
  const { credentialsSecretRef, tokenSecretRef, oauth2, sigv4, glue, hive, custom } = catalog.spec;
  const { endpoint, region, pathStyleAccess, credentialsSecretRef: keys } = storage?.s3 ?? {};
  const { sse, checksums } = storage?.s3 ?? {};
  const spec = {
    ...{ type, uri, warehouse, realm, tls, vendedCredentials, sigv4, glue, hive, custom },
    ...(principal
      ? { credentialsSecretRef: { name: principal.secret } }
      : { credentialsSecretRef, tokenSecretRef, oauth2 }),
    storage: {
      location: storage?.location,
      hdfs: storage?.hdfs,
      gcs: withoutFields(storage?.gcs, OBJECT_STORES.gcs.polarisFields),
      azure: withoutFields(storage?.azure, OBJECT_STORES.azure.polarisFields),
      s3: { endpoint, region, pathStyleAccess, credentialsSecretRef: keys, sse, checksums },
    },
  };
  return { ...catalog, ...{ spec } };
}

function withoutFields(settings: object | undefined, names: readonly string[]): object | undefined {
  return (
    settings &&
    Object.fromEntries(Object.entries(settings).filter(([name]) => !names.includes(name)))
  );
}

/** With no columns the pods adopt the table as it is, and follow the operator's changes to it unrestarted. */
function tableForPods(table: IcebergTable, isMaintained: boolean): { kind: 'IcebergTable' } {
  const { catalogRef, namespace, name, maintenance } = table.spec;
  return {
    ...table,
    ...{ spec: { catalogRef, namespace, name, ...(isMaintained && { maintenance }) } },
  };
}

function refuseAdminKeys(access: CatalogAccess[], name: string, keys: string[]): void {
  for (const { catalog, principal } of access) {
    const { credentialsSecretRef: login, tokenSecretRef: token } = catalog.spec;
    const isAdmin = (key: string): boolean =>
      (name === login?.name && key === 'clientSecret') ||
      (name === token?.name && key === token.key);
    if (!principal || !keys.some(isAdmin)) continue;
    const message = `the Secret "${name}" holds the administrator's login to "${catalog.metadata.name}", which pods are never given`;
    throw new Stalled('InvalidSpec', message);
  }
}
