/** What a pipeline's pods are given: resources for `frazil run`, and the keys of Secrets that those name. */
import { stringify } from 'yaml';
import type { IcebergCatalog } from '../../crds/iceberg-catalog.ts';
import type { IcebergTable } from '../../crds/iceberg-table.ts';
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
  revision: string;
}

export interface Parts {
  pipeline: StreamingPipeline;
  tables: IcebergTable[];
  access: CatalogAccess[];
}

/** Kept out of the pods' copy, or scaling would restart them all. */
const OPERATOR_FIELDS = ['replicas', 'suspend', 'pod'];
const OPTIONAL_KEYS: Partial<Record<string, string[]>> = { accessKeyId: ['sessionToken'] };

export async function makeBundle(
  scope: Scope,
  secrets: Secrets,
  { pipeline, tables, access }: Parts,
): Promise<Bundle> {
  const spec = Object.fromEntries(
    Object.entries(pipeline.spec).filter(([key]) => !OPERATOR_FIELDS.includes(key)),
  );
  const resources = [
    ...access.map(catalogForPods),
    ...tables.map(tableForPods),
    { ...pipeline, spec },
  ];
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
  for (const { valueFrom } of pipeline.spec.pod?.env ?? []) {
    const source = valueFrom?.secretKeyRef;
    if (source) take(source.name, await secrets.find(scope, source.name), [source.key]);
  }
  // Pods follow a word list as it is edited.
  const wordLists = pipeline.spec.wordLists.map((list) => ({ ...list, words: undefined }));
  const fixed = [...resources.slice(0, -1), { ...pipeline, spec: { ...spec, wordLists } }];
  return {
    resources: resources
      .map((each) => stringify(each, { aliasDuplicateObjects: false }))
      .join('---\n'),
    secrets: [...mounted].map(([name, keys]) => ({ name, keys: [...keys] })),
    configMaps: configMapsOf(pipeline),
    revision: digest([fixed, contents]),
  };
}

function configMapsOf({ spec }: StreamingPipeline): Bundle['configMaps'] {
  const refs = spec.wordLists.flatMap(({ configMapKeyRef }) => configMapKeyRef ?? []);
  return [...new Set(refs.map(({ name }) => name))].map((name) => ({
    name,
    keys: [...new Set(refs.filter((ref) => ref.name === name).map(({ key }) => key))],
  }));
}

/** Only what it takes to connect, and in Polaris the pipeline's login in place of the administrator's. */
function catalogForPods({ catalog, principal }: CatalogAccess): { kind: 'IcebergCatalog' } {
  const { type, uri, warehouse, realm, tls, vendedCredentials, storage } = catalog.spec;
  const { credentialsSecretRef, tokenSecretRef, oauth2 } = catalog.spec;
  const { endpoint, region, pathStyleAccess, credentialsSecretRef: keys } = storage?.s3 ?? {};
  const spec = {
    ...{ type, uri, warehouse, realm, tls, vendedCredentials },
    ...(principal
      ? { credentialsSecretRef: { name: principal.secret } }
      : { credentialsSecretRef, tokenSecretRef, oauth2 }),
    storage: {
      location: storage?.location,
      s3: { endpoint, region, pathStyleAccess, credentialsSecretRef: keys },
    },
  };
  return { ...catalog, ...{ spec } };
}

/** With no columns the pods adopt the table as it is, and follow the operator's changes to it unrestarted. */
function tableForPods(table: IcebergTable): { kind: 'IcebergTable' } {
  const { catalogRef, namespace, name } = table.spec;
  return { ...table, ...{ spec: { catalogRef, namespace, name } } };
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
