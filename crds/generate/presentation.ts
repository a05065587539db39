/** How each kind shows in kubectl. */
import type { CustomKind } from './kinds.ts';

interface Column {
  name: string;
  type: 'string' | 'integer' | 'date';
  jsonPath: string;
  priority?: 1;
}

interface Presentation {
  shortNames: string[];
  columns: Column[];
  /** Shown by `kubectl get -o wide`. */
  wideColumns: Column[];
  scale?: object;
}

const ready = (field: string): string => `.status.conditions[?(@.type=="Ready")].${field}`;

export const PRESENTATIONS: Record<CustomKind, Presentation> = {
  IcebergCatalog: {
    shortNames: ['icat'],
    columns: [
      { name: 'Type', type: 'string', jsonPath: '.spec.type' },
      { name: 'Warehouse', type: 'string', jsonPath: '.spec.warehouse' },
    ],
    wideColumns: [
      { name: 'URI', type: 'string', jsonPath: '.spec.uri' },
      { name: 'Location', type: 'string', jsonPath: '.status.location' },
    ],
  },
  IcebergTable: {
    shortNames: ['itab'],
    columns: [
      { name: 'Table', type: 'string', jsonPath: '.status.table' },
      { name: 'Rows', type: 'integer', jsonPath: '.status.rows' },
      { name: 'Files', type: 'integer', jsonPath: '.status.files' },
    ],
    wideColumns: [
      { name: 'Catalog', type: 'string', jsonPath: '.spec.catalogRef.name' },
      { name: 'Bytes', type: 'integer', jsonPath: '.status.sizeBytes' },
      { name: 'Snapshot', type: 'string', jsonPath: '.status.snapshotId' },
    ],
  },
  StreamingPipeline: {
    shortNames: ['pipe'],
    columns: [
      { name: 'Pods', type: 'integer', jsonPath: '.status.readyReplicas' },
      { name: 'Lag', type: 'integer', jsonPath: '.status.lag' },
      { name: 'Written', type: 'integer', jsonPath: '.status.recordsWritten' },
      { name: 'Dead-Letters', type: 'integer', jsonPath: '.status.deadLetters' },
      { name: 'Lag-Seconds', type: 'integer', jsonPath: '.status.lagSeconds' },
      { name: 'Delay-Seconds', type: 'integer', jsonPath: '.status.delaySeconds' },
    ],
    wideColumns: [
      { name: 'Desired', type: 'integer', jsonPath: '.spec.replicas' },
      { name: 'Watermark', type: 'string', jsonPath: '.status.watermark' },
      { name: 'Checkpoint', type: 'date', jsonPath: '.status.lastCheckpointTime' },
    ],
    scale: {
      specReplicasPath: '.spec.replicas',
      statusReplicasPath: '.status.replicas',
      labelSelectorPath: '.status.selector',
    },
  },
};

export function printerColumns({ columns, wideColumns }: Presentation): Column[] {
  const wide: Column[] = [
    ...wideColumns,
    { name: 'Message', type: 'string', jsonPath: ready('message') },
  ];
  return [
    { name: 'Ready', type: 'string', jsonPath: ready('status') },
    { name: 'Status', type: 'string', jsonPath: ready('reason') },
    ...columns,
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
    ...wide.map((column): Column => ({ ...column, priority: 1 })),
  ];
}
