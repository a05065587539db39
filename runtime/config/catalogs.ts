import { catalogConfig } from '../../crds/catalog-config.ts';
import type { Resources } from '../../crds/resources.ts';
import type { Catalog } from '../../iceberg/catalog/catalog.ts';
import { type CatalogConfig, connectCatalog } from '../../iceberg/catalog/connect.ts';
import type { StorageSettings } from '../../iceberg/storage/open.ts';
import { PipelineError } from '../model/errors.ts';
import { secretsOf } from './secrets.ts';

/** Connects to each declared catalog when it is first needed; or, given a folder, to that for all. */
export class Catalogs {
  readonly #resources: Resources;
  readonly #warehouse: string | undefined;
  readonly #connected = new Map<string, Catalog>();

  constructor(resources: Resources, warehouse?: string) {
    this.#resources = resources;
    this.#warehouse = warehouse;
  }

  async open(namespace: string, name: string): Promise<Catalog> {
    const key = this.#warehouse ?? `${namespace}/${name}`;
    const catalog =
      this.#connected.get(key) ?? (await connectCatalog(this.#config(namespace, name)));
    this.#connected.set(key, catalog);
    return catalog;
  }

  /** How the catalog's storage is reached without its help. */
  storageSettings(namespace: string, name: string): StorageSettings {
    return this.#config(namespace, name);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connected.values()].map((catalog) => catalog.close()));
  }

  #config(namespace: string, name: string): CatalogConfig {
    if (this.#warehouse !== undefined) return { type: 'hadoop', warehouse: this.#warehouse };
    const declared = this.#resources.catalogs.find(
      ({ metadata }) => metadata.namespace === namespace && metadata.name === name,
    );
    if (declared) return catalogConfig(declared.spec, secretsOf(this.#resources, declared));
    throw new PipelineError('InvalidSpec', `the IcebergCatalog "${name}" is no longer declared`);
  }
}
