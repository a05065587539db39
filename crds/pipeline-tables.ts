/** The tables that Frazil keeps for a pipeline. Their names are part of the data format. */
import { z } from 'zod';
import type { Properties } from '../iceberg/spec/metadata.ts';
import { parseType } from '../iceberg/spec/type-syntax.ts';
import { childrenOf } from '../iceberg/spec/types.ts';
import type { Resources } from './resources.ts';
import type { StreamingPipeline } from './streaming-pipeline.ts';
import type { TableLayout } from './table-layout.ts';

export const FORMAT_VERSION_PROPERTY = 'frazil.format-version';
export const FORMAT_VERSION = 1;
export const OWNER_PROPERTY = 'frazil.pipeline';
export const DECISION_PREFIX = 'frazil.checkpoint.';

export const targetName = z.object({
  catalog: z.string(),
  identifier: z.object({ namespace: z.array(z.string()), name: z.string() }),
  branch: z.string(),
  uuid: z.string(),
});

/** A decided checkpoint's file, and the targets that it has files for. */
export const decision = z.object({
  path: z.string(),
  targets: z.array(targetName),
  /** It has files that belong to no table, which are unpublished for as long as its file exists. */
  hasFiles: z.literal(true).optional(),
  /** Where those go, with one file that shows that they did, should its own file be gone. */
  folders: z.array(z.object({ root: z.string(), lastFile: z.string() })).optional(),
});

export type TargetName = z.output<typeof targetName>;
export type Decision = z.output<typeof decision>;

export interface PipelineTable {
  identifier: { namespace: string[]; name: string };
  definition: TableLayout & { properties: Properties };
}

const LEDGER_COLUMNS = `struct<
  checkpoint_id: long, decided_at: timestamptz, writer: string,
  topic: string, partition: int, epoch: int, opens_epoch: boolean, replaced_offset: long,
  from_offset: long, to_offset: long,
  written: long, filtered: long, deduplicated: long, dead_lettered: long, absent: long, lost: long,
  sink_rows: map<string, long>, late: long, routes: map<string, binary>>`;

const DEAD_LETTER_COLUMNS = `struct<
  topic: string, partition: int, offset: long, timestamp: timestamptz,
  key: binary, headers: list<struct<key: string, value: binary>>, value: binary,
  reason: string, detail: string, checkpoint_id: long, failed_at: timestamptz>`;

const DELETED_KEY_COLUMNS = `struct<
  target: string, key_hash: binary, version: string,
  topic: string, partition: int, epoch: int, offset: long, checkpoint_id: long, deleted_at: timestamptz>`;

export function pipelineId({ metadata }: StreamingPipeline): string {
  return `${metadata.namespace}/${metadata.name}`;
}

/** The name of the IcebergCatalog that holds the ledger and the dead letters. */
export function ledgerCatalogName(resources: Resources, pipeline: StreamingPipeline): string {
  const catalogOfTable = (name: string): string =>
    resources.table(pipeline.metadata.namespace, name).spec.catalogRef.name;
  return chooseLedgerCatalog(pipeline, catalogOfTable);
}

export function chooseLedgerCatalog(
  { spec }: StreamingPipeline,
  catalogOfTable: (name: string) => string,
): string {
  const first = spec.sinks.find(({ iceberg }) => iceberg)?.iceberg;
  return (
    (spec.checkpoint.catalogRef ?? first?.dynamic?.catalogRef)?.name ??
    catalogOfTable(first?.tableRef?.name ?? '')
  );
}

function decisionsIn(properties: Properties): Decision[] {
  return Object.entries(properties)
    .filter(([key]) => key.startsWith(DECISION_PREFIX))
    .map(([, value]) => decision.parse(JSON.parse(value)));
}

/** The tables that a takeover will look at, according to a ledger's properties. */
export function decidedTargets(properties: Properties): TargetName[] {
  return decisionsIn(properties).flatMap(({ targets }) => targets);
}

/** An empty file which says that a checkpoint's files have reached their folders. */
export function receiptPath({ path }: Decision): string {
  return `${path}.published`;
}

/** The checkpoint files and receipts that it may read. */
export function decidedPaths(properties: Properties): string[] {
  return decisionsIn(properties).flatMap((each) => [each.path, receiptPath(each)]);
}

export function ledgerTable(pipeline: StreamingPipeline): PipelineTable {
  return pipelineTable(pipeline, 'ledger', LEDGER_COLUMNS);
}

export function deadLetterTable(pipeline: StreamingPipeline): PipelineTable {
  return pipelineTable(pipeline, 'dead_letters', DEAD_LETTER_COLUMNS);
}

/** Only a pipeline that `upserts` has one. */
export function deletedKeysTable(pipeline: StreamingPipeline): PipelineTable {
  return pipelineTable(pipeline, 'deleted_keys', DELETED_KEY_COLUMNS);
}

export function upserts({ spec }: StreamingPipeline): boolean {
  return spec.sinks.some(({ iceberg }) => iceberg?.mode === 'upsert');
}

function pipelineTable(
  pipeline: StreamingPipeline,
  suffix: string,
  columns: string,
): PipelineTable {
  // Kubernetes names hold no underscore, so no two pipelines share a table.
  const plain = (name: string): string => name.replaceAll('-', '_');
  const { namespace, name } = pipeline.metadata;
  let lastId = 0;
  const type = parseType(columns, () => ++lastId);
  return {
    identifier: { namespace: [`frazil_${plain(namespace)}`], name: `${plain(name)}_${suffix}` },
    definition: {
      schema: { type: 'struct', 'schema-id': 0, fields: childrenOf(type) },
      partitionSpec: { 'spec-id': 0, fields: [] },
      sortOrder: { 'order-id': 0, fields: [] },
      properties: {
        [FORMAT_VERSION_PROPERTY]: String(FORMAT_VERSION),
        [OWNER_PROPERTY]: pipelineId(pipeline),
        'write.metadata.delete-after-commit.enabled': 'true',
      },
    },
  };
}
