/** Makes what a pipeline needs in its catalogs: the ledger, the dead letters, and its access to Polaris. */
import { isDeepStrictEqual } from 'node:util';
import type { IcebergTable } from '../../crds/iceberg-table.ts';
import { fixedLevels, levelsOf } from '../../crds/name-pattern.ts';
import {
  deadLetterTable,
  decidedTargets,
  ledgerTable,
  type TargetName,
} from '../../crds/pipeline-tables.ts';
import type { PipelineDetails, Principal } from '../../crds/status.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { tableIdentifier } from '../../crds/table-definition.ts';
import type { TableIdentifier } from '../../iceberg/catalog/catalog.ts';
import { ensureNamespace, ensureTable } from '../../iceberg/catalog/ensure.ts';
import type { Cluster } from '../cluster.ts';
import type { Connection } from '../connections.ts';
import type { Pass } from '../controller/reconciler.ts';
import { jittered } from '../kube/backoff.ts';
import type { ObjectMeta } from '../kube/objects.ts';
import {
  type Area,
  deleteHolder,
  ensureGrants,
  ensureRoles,
  type Holder,
  type Needs,
} from '../polaris/roles.ts';
import { parse, required } from '../resources.ts';
import { SECRETS } from '../secrets.ts';
import type { CatalogAccess } from './bundle.ts';
import { digest, principalFor, ROTATE_ANNOTATION } from './names.ts';
import { ensurePrincipal } from './principal.ts';

/** How long a check of the catalogs holds while nothing changes, and while pods are failing. */
const TRUSTED_MS = { healthy: 5 * 60_000, failing: 15_000 };

export interface Wants {
  pipeline: StreamingPipeline;
  ledgerCatalog: string;
  /** With the UUID, since a table that is made anew has lost its grants. */
  tables: { table: IcebergTable; uuid: string }[];
  /** No pod of an older spec is left, so what only that one needed may go. */
  isRolledOut: boolean;
  isFailing: boolean;
}

interface Checked {
  inputs: string;
  at: number;
  access: CatalogAccess[];
}

type PipelinePass = Pass<PipelineDetails>;

export class Provisioner {
  readonly #cluster: Cluster;
  readonly #checked = new Map<string | undefined, Checked>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  async ensure(pass: PipelinePass, wants: Wants): Promise<CatalogAccess[]> {
    const last = this.#checked.get(pass.metadata.uid);
    const trustedMs = jittered(wants.isFailing ? TRUSTED_MS.failing : TRUSTED_MS.healthy);
    const isFresh = last && performance.now() - last.at < trustedMs;
    const inputs = inputsOf(pass.metadata, wants);
    if (isFresh && last.inputs === inputs && last.access.every((each) => this.#holds(pass, each))) {
      return last.access;
    }
    this.forget(pass.metadata);
    const access = await this.#provision(pass, wants);
    this.#checked.set(pass.metadata.uid, { inputs, at: performance.now(), access });
    return access;
  }

  /** Removes a principal and its roles or, with no way left to reach its catalog, says that it stays. */
  async remove(pass: PipelinePass, principal: Principal): Promise<void> {
    const connection = await this.#cluster.connections.openOrLast(pass, principal.catalog);
    const holder = connection && holderFor(connection, principal);
    if (holder) await deleteHolder(holder);
    pass.status.principals = pass.status.principals?.filter(({ name }) => name !== principal.name);
    const [type, reason, fate] = holder
      ? (['Normal', 'PrincipalDeleted', 'deleted the'] as const)
      : ([
          'Warning',
          'PrincipalLeft',
          `the catalog "${principal.catalog}" or its Secret is gone, so delete by hand the`,
        ] as const);
    await pass.notify({
      type,
      reason,
      message: `${fate} Polaris principal and roles ${principal.name}`,
    });
  }

  forget({ uid }: ObjectMeta): void {
    this.#checked.delete(uid);
  }

  /** Whether the IcebergCatalog and the principal's Secret are still as they were at the last check. */
  #holds(pass: PipelinePass, { catalog, principal }: CatalogAccess): boolean {
    const { catalogs, secrets } = this.#cluster;
    const stored = principal && pass.read(secrets.cache, principal.secret);
    const current = parse('IcebergCatalog', required(pass, catalogs, catalog.metadata.name));
    const sameSecret =
      stored?.metadata.resourceVersion === principal?.stored.metadata.resourceVersion;
    return sameSecret && isDeepStrictEqual(current, catalog);
  }

  async #provision(pass: PipelinePass, wants: Wants): Promise<CatalogAccess[]> {
    const { connections, catalogs, api } = this.#cluster;
    const { own, decided } = await this.#ensureOwnTables(pass, wants);
    const needed = [
      ...own,
      ...wants.tables.map(({ table }) => ({
        catalog: table.spec.catalogRef.name,
        identifier: tableIdentifier(table),
      })),
    ];
    const former = decided.filter(({ catalog }) => pass.read(catalogs, catalog));
    const areas = areasOf(wants.pipeline);
    const names = [
      ...new Set([...needed, ...former, ...areas].map(({ catalog }) => catalog)),
    ].sort();

    const access: CatalogAccess[] = [];
    for (const name of names) {
      const within = (all: typeof needed): TableIdentifier[] =>
        all.filter(({ catalog }) => catalog === name).map(({ identifier }) => identifier);
      const connection = await connections.open(pass, name);
      const here = areas.filter(({ catalog }) => catalog === name);
      for (const { namespace } of here)
        await ensureNamespace(await connection.catalog(), namespace);
      const needs = {
        tables: within(needed),
        former: within(former),
        areas: here,
        exact: wants.isRolledOut,
      };
      access.push(await this.#ensureAccess(pass, connection, needs));
    }
    const unused = pass.status.principals?.filter(
      ({ catalog }) => wants.isRolledOut && !names.includes(catalog),
    );
    for (const principal of unused ?? []) {
      await api.delete(SECRETS, { namespace: pass.metadata.namespace, name: principal.secret });
      await this.remove(pass, principal);
    }
    return access;
  }

  /** The pods may not create tables. An empty ledger beside targets with progress still stops them. */
  async #ensureOwnTables(
    pass: PipelinePass,
    { pipeline, ledgerCatalog }: Wants,
  ): Promise<{ own: Pick<TargetName, 'catalog' | 'identifier'>[]; decided: TargetName[] }> {
    const catalog = await (await this.#cluster.connections.open(pass, ledgerCatalog)).catalog();
    const ledger = ledgerTable(pipeline);
    const others =
      pipeline.spec.badRecords.policy === 'DeadLetter' ? [deadLetterTable(pipeline)] : [];
    const { metadata } = await ensureTable(catalog, ledger.identifier, ledger.definition);
    for (const { identifier, definition } of others)
      await ensureTable(catalog, identifier, definition);
    const own = [ledger, ...others].map(({ identifier }) => ({
      catalog: ledgerCatalog,
      identifier,
    }));
    return { own, decided: decidedTargets(metadata.properties) };
  }

  async #ensureAccess(
    pass: PipelinePass,
    connection: Connection,
    needs: Needs,
  ): Promise<CatalogAccess> {
    const { resource: catalog, config: server } = connection;
    const principal = principalFor(pass.metadata, catalog.metadata.name);
    const holder = holderFor(connection, principal);
    if (!holder || server.type !== 'rest') return { catalog };

    // Noted first, so that it is removed even if making it fails half way.
    const noted = pass.status.principals ?? [];
    if (!noted.some(({ name }) => name === principal.name))
      pass.status.principals = [...noted, principal];
    pass.read(this.#cluster.secrets.cache, principal.secret);
    const stored = await ensurePrincipal(pass, this.#cluster.api, { principal, holder, server });
    await ensureRoles(holder);
    const changes = await ensureGrants(holder, needs);
    if (changes.length > 0)
      await pass.notify({ type: 'Normal', reason: 'GrantsChanged', message: changes.join('; ') });
    const { namespace, name, uid, resourceVersion } = stored.metadata;
    return {
      catalog,
      principal: {
        ...principal,
        stored: { metadata: { namespace, name, uid, resourceVersion }, data: stored.data },
      },
    };
  }
}

function areasOf({ spec }: StreamingPipeline): (Area & { catalog: string })[] {
  return spec.sinks.flatMap(({ iceberg }) => {
    if (!iceberg?.dynamic) return [];
    const { catalogRef, namespace: pattern, autoCreate } = iceberg.dynamic;
    const namespace = fixedLevels(pattern);
    const createsNamespaces = autoCreate && namespace.length < levelsOf(pattern).length;
    return { catalog: catalogRef.name, namespace, createsTables: autoCreate, createsNamespaces };
  });
}

function inputsOf(
  { annotations }: ObjectMeta,
  { pipeline, tables, ledgerCatalog, isRolledOut }: Wants,
): string {
  const uuids = tables.map(({ uuid }) => uuid);
  return digest([
    annotations?.[ROTATE_ANNOTATION],
    uuids,
    ledgerCatalog,
    pipeline.spec.badRecords,
    areasOf(pipeline),
    isRolledOut,
  ]);
}

function holderFor({ management, resource }: Connection, { name }: Principal): Holder | undefined {
  return management && { management, warehouse: resource.spec.warehouse ?? '', name };
}
