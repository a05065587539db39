/** Writes the rows of a query as data files of a table. */
import { rm } from 'node:fs/promises';
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Table } from '../catalog/catalog.ts';
import type { DataFile } from '../spec/data-file.ts';
import { defaultSortOrder, defaultSpec, type TableMetadata } from '../spec/metadata.ts';
import { settledSchema } from '../spec/migrations.ts';
import { fixedLengthOf } from '../spec/types.ts';
import { leavesOf, refuseCaseTwins, type Leaf } from './columns.ts';
import { checkConstraints } from './constraints.ts';
import { copySized, copyWhole, ON_ONE_THREAD, type FileLayout } from './copy.ts';
import { inspectFile, type ParquetFile } from './footer.ts';
import { newDataFileLocation } from './locations.ts';
import { columnMetrics } from './metrics.ts';
import { partitionKeys, type PartitionKey } from './partition-keys.ts';
import { MAX_SPILLS, Partitioner, type PartitionFile } from './partitioner.ts';
import { dataLocationOf, fileFormatOf, metricsModesOf, type MetricsMode } from './properties.ts';
import { Sorter } from './sorter.ts';
import { scanParquet } from './sql.ts';
import { columnStatistics, type ColumnStatistics } from './statistics.ts';
import { registerBucketHash, sortKeySql } from './transform-sql.ts';
import { Uploads } from './uploads.ts';
import { annotateVariants } from './variant-annotation.ts';
import { convertVariants, NO_ID, toGroup, withGroups } from './variants.ts';
import { withWorkspace, type Workspace } from './workspace.ts';

/** What the writer needs of its DuckDB instance, beside a memory limit and a temporary folder. */
export const WRITER_SETTINGS: Record<string, string> = {
  preserve_insertion_order: 'false',
  partitioned_write_flush_threshold: '16384',
  partitioned_write_max_open_files: String(2 * MAX_SPILLS),
  // Local files are read once and then deleted.
  enable_external_file_cache: 'false',
};

export interface WriteRequest {
  connection: DuckDBConnection;
  table: Table;
  /** Gives the current schema's columns by name, each of its `duckdbType`. */
  query: string;
  scratchDirectory: string;
  signal?: AbortSignal;
  /** Begins each file's name. */
  namePrefix?: string;
}

interface WritePlan extends FileLayout {
  leaves: Leaf[];
  variantIds: ReadonlySet<number>;
  keys: PartitionKey[];
  sortKey: string | undefined;
  metricsModes: ReadonlyMap<number, MetricsMode>;
}

/** Uploads the files and commits nothing. A write that fails takes back what it can. */
export function writeDataFiles(request: WriteRequest): Promise<DataFile[]> {
  return withWorkspace(request, (workspace) => writeIn(workspace, request));
}

async function writeIn(workspace: Workspace, request: WriteRequest): Promise<DataFile[]> {
  const { connection, table } = request;
  const { metadata } = table;
  const plan = planWrite(metadata);
  const fields = [...defaultSpec(metadata).fields, ...defaultSortOrder(metadata).fields];
  if (fields.some(({ transform }) => transform.startsWith('bucket')))
    registerBucketHash(connection);

  const rows = convertVariants(`(${request.query}\n)`, settledSchema(metadata), toGroup);
  const uploads = new Uploads(table.storage, workspace.signal);
  const dataFiles: DataFile[] = [];
  try {
    for await (const draft of writeLocalFiles(workspace, plan, rows)) {
      const { path, contents } = await finishFile(workspace, plan, draft.file);
      const location = newDataFileLocation(
        dataLocationOf(metadata),
        plan.keys,
        draft.partition,
        request.namePrefix,
      );
      await uploads.start(path, location);
      dataFiles.push({
        content: 'data',
        path: location,
        format: 'PARQUET',
        specId: metadata['default-spec-id'],
        partition: draft.partition,
        sortOrderId: metadata['default-sort-order-id'],
        ...contents,
      });
    }
    await uploads.finish();
    return dataFiles;
  } catch (error) {
    await uploads.discard();
    throw error;
  }
}

function planWrite(metadata: TableMetadata): WritePlan {
  const settled = settledSchema(metadata);
  const variants = leavesOf(settled).filter(({ type }) => type === 'variant');
  const schema = withGroups(settled);
  refuseCaseTwins(schema);
  const leaves = leavesOf(schema);
  return {
    ...fileFormatOf(metadata.properties),
    schema,
    leaves,
    variantIds: new Set(variants.map(({ id }) => id)),
    keys: partitionKeys(schema, defaultSpec(metadata)),
    sortKey: sortKeySql(schema, defaultSortOrder(metadata)),
    metricsModes: metricsModesOf(metadata, leaves),
  };
}

async function* writeLocalFiles(
  workspace: Workspace,
  plan: WritePlan,
  relation: string,
): AsyncGenerator<PartitionFile> {
  for await (const { file, partition } of writeDrafts(workspace, plan, relation)) {
    for (const arranged of await arrange(workspace, plan, file))
      yield { file: arranged, partition };
  }
}

/** Runs the caller's query. Most drafts need nothing more. */
async function* writeDrafts(
  workspace: Workspace,
  plan: WritePlan,
  relation: string,
): AsyncGenerator<PartitionFile> {
  if (isPartitioned(plan)) {
    yield* new Partitioner(workspace, plan, plan.keys).split(relation);
    return;
  }
  const copy = plan.sortKey === undefined ? copySized : copyWhole;
  const partition = plan.keys.map(() => null);
  for (const file of await copy(workspace, plan, relation)) yield { file, partition };
}

/** Sorts a draft, or cuts it to the target size, which DuckDB cannot do while it partitions. */
async function arrange(
  workspace: Workspace,
  plan: WritePlan,
  draft: ParquetFile,
): Promise<ParquetFile[]> {
  if (plan.sortKey !== undefined) return new Sorter(workspace, plan, plan.sortKey).sort(draft);
  if (!isPartitioned(plan) || draft.sizeInBytes <= plan.targetFileBytes) return [draft];
  const rows = `(FROM ${scanParquet([draft.path])} ${ON_ONE_THREAD})`;
  const files = await copySized(workspace, plan, rows);
  await rm(draft.path);
  return files;
}

function isPartitioned({ keys }: WritePlan): boolean {
  return keys.some((key) => key.transform !== 'void');
}

function hasId({ leaf }: ColumnStatistics): boolean {
  return leaf.id !== NO_ID;
}

type FileContents = Omit<DataFile, 'content' | 'path' | 'format' | 'specId' | 'partition'>;

/** Checks and measures a file, and gives the path of its final form. */
async function finishFile(
  workspace: Workspace,
  plan: WritePlan,
  draft: ParquetFile,
): Promise<{ path: string; contents: FileContents }> {
  const columns = columnStatistics(draft, plan.leaves);
  await checkConstraints(workspace, plan.schema.fields, draft.path, columns);
  const metrics = await columnMetrics(
    workspace,
    draft.path,
    columns.filter(hasId),
    plan.metricsModes,
  );
  let file = draft;
  if (plan.leaves.some((leaf) => fixedLengthOf(leaf.type) !== undefined)) {
    const { rewriteWithFixedColumns } = await import('./fixed-writer.ts');
    file = await rewriteWithFixedColumns(workspace, plan, draft);
    await rm(draft.path);
    const sizes = columnStatistics(file, plan.leaves).filter(hasId);
    metrics.columnSizes = new Map(sizes.map(({ leaf, sizeInBytes }) => [leaf.id, sizeInBytes]));
  }
  if (plan.variantIds.size > 0) {
    await annotateVariants(file.path, plan.variantIds);
    file = await inspectFile(file.path);
  }
  const splitOffsets = file.rowGroups.map((group) => group.offset);
  const { path, rowCount: recordCount, sizeInBytes } = file;
  return { path, contents: { ...metrics, recordCount, sizeInBytes, splitOffsets } };
}
