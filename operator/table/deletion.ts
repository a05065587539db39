/** Decides whether and when an IcebergTable with `deletionPolicy: Delete` may take its table with it. */
import type { TableDetails } from '../../crds/status.ts';
import { findTable } from '../../iceberg/catalog/ensure.ts';
import { IcebergError } from '../../iceberg/errors.ts';
import type { Cluster } from '../cluster.ts';
import type { Notice } from '../controller/events.ts';
import { Waiting } from '../controller/outcome.ts';
import type { Pass } from '../controller/reconciler.ts';
import type { ObjectMeta } from '../kube/objects.ts';
import { catalogOfTable, tablesOfPipeline } from '../usage.ts';
import { rivalOf } from './ownership.ts';
import { Removal } from './removal.ts';

type TablePass = Pass<TableDetails>;

const WAY_OUT = 'to let the resource go without its table, set deletionPolicy: Retain';

export class Deletions {
  readonly #cluster: Cluster;
  readonly #removals = new Map<string | undefined, Removal>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  async finish(pass: TablePass): Promise<void> {
    const { uuid } = pass.status;
    if (uuid === undefined || rivalOf(this.#cluster.tables, pass.object, uuid)) return;
    this.#awaitWriters(pass, uuid);
    try {
      await pass.notify(await this.#remove(pass));
    } catch (error) {
      if (!(error instanceof IcebergError)) throw error;
      throw new IcebergError(error.code, `${error.message}; ${WAY_OUT}`);
    }
  }

  forget({ uid }: ObjectMeta): void {
    this.#removals.delete(uid);
  }

  async #remove(pass: TablePass): Promise<Notice> {
    const { table: name = '', uuid, location = '' } = pass.status;
    const left = (reason: string, message: string): Notice => ({
      type: 'Warning',
      reason,
      message,
    });
    const catalogName = catalogOfTable(pass.object) ?? '';
    const connection = await this.#cluster.connections.openOrLast(pass, catalogName);
    if (!connection) {
      return left(
        'TableLeft',
        `the IcebergCatalog "${catalogName}" or its Secret is gone, so delete by hand the table ${name} and its files under ${location}`,
      );
    }
    const begun = this.#removals.get(pass.metadata.uid);
    if (begun?.hasBegun) return begun.run(connection);

    const levels = name.split('.');
    const identifier = { namespace: levels.slice(0, -1), name: levels.at(-1) ?? '' };
    const table = await findTable(await connection.catalog(), identifier);
    if (!table) {
      return left(
        'FilesLeft',
        `the table ${name} was already dropped or renamed, so any files under ${location} remain`,
      );
    }
    if (table.metadata['table-uuid'] !== uuid) {
      return left(
        'TableLeft',
        `${name} is now another table than this resource had, so nothing was deleted`,
      );
    }
    const removal = new Removal(table);
    this.#removals.set(pass.metadata.uid, removal);
    return removal.run(connection);
  }

  /** A pipeline that is being deleted stays until its pods have made their last commit. */
  #awaitWriters(pass: TablePass, uuid: string): void {
    const { pipelines, tables } = this.#cluster;
    const writers = pipelines.list(undefined).filter((pipeline) => {
      const { namespace } = pipeline.metadata;
      return tablesOfPipeline(pipeline).some(
        (name) => tables.get({ namespace, name })?.status?.uuid === uuid,
      );
    });
    if (writers.length === 0) return;
    const names = writers.map(({ metadata: { namespace, name } }) => {
      if (namespace !== pass.metadata.namespace) return 'a pipeline of another namespace';
      pass.read(pipelines, name);
      return `the pipeline "${name}"`;
    });
    throw new Waiting(
      'TableInUse',
      `the table is not dropped while it is a sink of ${[...new Set(names)].join(', ')}; ${WAY_OUT}`,
    );
  }
}
