/** A table's maintenance: a CronJob, with a principal that can reach this table alone. */
import type { IcebergTable } from '../../crds/iceberg-table.ts';
import type { TableDetails } from '../../crds/status.ts';
import { tableIdentifier } from '../../crds/table-definition.ts';
import type { Cluster } from '../cluster.ts';
import type { Pass } from '../controller/reconciler.ts';
import type { ObjectMeta } from '../kube/objects.ts';
import { cronJobFor } from '../maintenance/cron-job.ts';
import { recordMaintenance } from '../maintenance/results.ts';
import { makeBundle } from '../workload/bundle.ts';
import type { Children } from '../workload/children.ts';
import { childName, cronJobName } from '../workload/names.ts';
import { configMapFor, type PodDefaults } from '../workload/pod.ts';
import { Provisioner } from '../workload/provisioner.ts';

type TablePass = Pass<TableDetails>;

export class TableMaintenance {
  readonly #cluster: Cluster;
  readonly #children: Children;
  readonly #defaults: PodDefaults;
  readonly #provisioner: Provisioner;

  constructor(cluster: Cluster, children: Children, defaults: PodDefaults) {
    this.#cluster = cluster;
    this.#children = children;
    this.#defaults = defaults;
    this.#provisioner = new Provisioner(cluster);
  }

  async ensure(pass: TablePass, table: IcebergTable): Promise<void> {
    const { metadata, status } = pass;
    const children = this.#children;
    const { maintenance, catalogRef } = table.spec;
    if (!maintenance) return this.#remove(pass);
    await recordMaintenance(pass, children);
    const access = await this.#provisioner.ensure(pass, {
      inputs: status.uuid,
      isRolledOut: true,
      isFailing: false,
      needs: () =>
        Promise.resolve({
          tables: [{ catalog: catalogRef.name, identifier: tableIdentifier(table) }],
          former: [],
          areas: [],
        }),
    });
    const bundle = await makeBundle(pass, this.#cluster.secrets, { tables: [table], access });
    await children.apply(pass, children.configMaps, configMapFor(metadata, bundle));
    await children.apply(
      pass,
      children.cronJobs,
      cronJobFor(metadata, maintenance, {
        bundle,
        defaults: this.#defaults,
        overrides: maintenance.pod,
      }),
    );
  }

  /** A catalog that is down does not keep a table's resource from going. */
  async finalize(pass: TablePass): Promise<void> {
    await this.#children.remove(pass, this.#children.cronJobs, cronJobName(pass.metadata));
    await this.#provisioner.removeAll(pass, { mayLeave: true });
  }

  forget(metadata: ObjectMeta): void {
    this.#provisioner.forget(metadata);
    this.#children.forget(metadata);
  }

  async #remove(pass: TablePass): Promise<void> {
    const children = this.#children;
    await children.remove(pass, children.cronJobs, cronJobName(pass.metadata));
    await children.remove(pass, children.configMaps, childName(pass.metadata));
    await this.#provisioner.removeAll(pass, { mayLeave: false });
    pass.status.maintenance = undefined;
    this.forget(pass.metadata);
  }
}
