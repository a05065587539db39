import { configMapSchema } from './config-map.ts';
import type { ConfigMap } from './config-map.ts';
import { API_VERSION } from './fields.ts';
import { icebergCatalogSchema } from './iceberg-catalog.ts';
import type { IcebergCatalog } from './iceberg-catalog.ts';
import { icebergTableSchema } from './iceberg-table.ts';
import type { IcebergTable } from './iceberg-table.ts';
import { secretSchema } from './secret.ts';
import type { Secret } from './secret.ts';
import { streamingPipelineSchema } from './streaming-pipeline.ts';
import type { StreamingPipeline } from './streaming-pipeline.ts';

export type Resource = IcebergCatalog | IcebergTable | StreamingPipeline | Secret | ConfigMap;
export type Kind = Resource['kind'];

export const KINDS = {
  IcebergCatalog: { apiVersion: API_VERSION, schema: icebergCatalogSchema },
  IcebergTable: { apiVersion: API_VERSION, schema: icebergTableSchema },
  StreamingPipeline: { apiVersion: API_VERSION, schema: streamingPipelineSchema },
  Secret: { apiVersion: 'v1', schema: secretSchema },
  ConfigMap: { apiVersion: 'v1', schema: configMapSchema },
} satisfies Record<Kind, unknown>;

export function isKind(name: string): name is Kind {
  return Object.hasOwn(KINDS, name);
}

export function resourceKey(kind: Kind, namespace: string, name: string): string {
  return `${kind}/${namespace}/${name}`;
}

export function keyOf({ kind, metadata }: Resource): string {
  return resourceKey(kind, metadata.namespace, metadata.name);
}
