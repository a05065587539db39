import { Connections } from './connections.ts';
import type { KubeApi } from './kube/api.ts';
import { Cache } from './kube/cache.ts';
import { CATALOGS, PIPELINES, TABLES } from './resources.ts';
import { Secrets } from './secrets.ts';

/** What every reconciler can see and reach. */
export class Cluster {
  readonly api: KubeApi;
  readonly catalogs = new Cache(CATALOGS);
  readonly tables = new Cache(TABLES);
  readonly pipelines = new Cache(PIPELINES);
  readonly secrets: Secrets;
  readonly connections: Connections;

  constructor(api: KubeApi) {
    this.api = api;
    this.secrets = new Secrets(api);
    this.connections = new Connections(this.catalogs, this.secrets);
  }
}
