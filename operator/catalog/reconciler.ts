import { setTimeout as sleep } from 'node:timers/promises';
import { rootOfCatalog } from '../../crds/iceberg-catalog.ts';
import type { CatalogDetails } from '../../crds/status.ts';
import { hasCode } from '../../iceberg/errors.ts';
import { ensureBucket } from '../../iceberg/storage/bucket.ts';
import type { Cluster } from '../cluster.ts';
import type { Connection } from '../connections.ts';
import { FINALIZER } from '../controller/controller.ts';
import { type Outcome, Stalled, Waiting } from '../controller/outcome.ts';
import type { Pass, Reconciler, Stored } from '../controller/reconciler.ts';
import type { Cache } from '../kube/cache.ts';
import { catalogOfTable, catalogsOfPipeline } from '../usage.ts';
import { ensurePolarisCatalog } from './polaris.ts';

type CatalogPass = Pass<CatalogDetails>;

interface User {
  name: string;
  isLeaving: boolean;
}

const RECHECK_EVERY_MS = 60_000;
/** `kubectl delete -f` deletes one resource after another, and often the catalog first. */
const STRAGGLERS_MS = 3000;

export class CatalogReconciler implements Reconciler<CatalogDetails> {
  readonly cache: Cache<Stored<CatalogDetails>>;
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.cache = cluster.catalogs;
    this.#cluster = cluster;
  }

  catalogOf({ metadata }: Stored): string {
    return metadata.name;
  }

  async reconcile(pass: CatalogPass): Promise<Outcome> {
    const connection = await this.#cluster.connections.open(pass, pass.metadata.name);
    const { resource, config, management } = connection;
    const { spec } = resource;
    const location = rootOfCatalog(spec);
    const bucket = location?.split('/')[2];
    if (spec.storage?.s3?.createBucket && bucket && (await ensureBucket(bucket, config.s3 ?? {}))) {
      const message = `created the bucket ${bucket}`;
      await pass.notify({ type: 'Normal', reason: 'BucketCreated', message });
    }
    if (management) {
      pass.status.location = await ensurePolarisCatalog(pass, management, spec);
      await checkPrivileges(connection);
    } else {
      // A REST catalog places tables as it sees fit.
      pass.status.location = config.type === 'rest' ? undefined : location;
      await (await connection.catalog()).check();
    }
    const message = 'the catalog answers, and accepts the credentials';
    return { state: 'ready', reason: 'Connected', message, againMs: RECHECK_EVERY_MS };
  }

  /** Nothing outside the cluster is touched. Others that are going may need the connection to tidy up. */
  async finalize(pass: CatalogPass): Promise<void> {
    const users = this.#users(pass);
    if (users.length > 0 && !users.some(({ isLeaving }) => isLeaving)) await sleep(STRAGGLERS_MS);
    const leaving = this.#users(pass).filter(({ isLeaving }) => isLeaving);
    if (leaving.length === 0) return;
    const names = leaving.map(({ name }) => name).join(', ');
    throw new Waiting('Deleting', `waiting for these to finish being deleted: ${names}`);
  }

  #users(pass: CatalogPass): User[] {
    const { namespace, name: catalog } = pass.metadata;
    const { pipelines, tables } = this.#cluster;
    const among = <T extends Stored>(cache: Cache<T>, uses: (object: T) => boolean): User[] =>
      cache
        .list(namespace)
        .filter(uses)
        .map(({ metadata: { name, deletionTimestamp, finalizers = [] } }) => {
          pass.read(cache, name);
          const isLeaving = deletionTimestamp !== undefined && finalizers.includes(FINALIZER);
          return { name: `${cache.type.kind} "${name}"`, isLeaving };
        });
    return [
      ...among(pipelines, (each) => catalogsOfPipeline(this.#cluster, each).includes(catalog)),
      ...among(tables, (each) => catalogOfTable(each) === catalog),
    ];
  }
}

/** `service_admin` can see and change any catalog, but works inside one only through a role of it. */
async function checkPrivileges(connection: Connection): Promise<void> {
  try {
    await (await connection.catalog()).listNamespaces();
  } catch (error) {
    if (!hasCode(error, 'Forbidden')) throw error;
    const remedy = "give one of the login's principal roles the catalog role catalog_admin";
    throw new Stalled('AccessDenied', `${error.message}; ${remedy}`);
  }
}
