/** Chooses the files to rewrite together. */
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { fileFormatOf } from '../parquet/properties.ts';
import { MAX_SIFTED_ROWS } from '../parquet/survivors.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { DeleteIndex, groupBy, isData, scopeOf } from '../table/delete-index.ts';

const SMALL_SHARE = 0.75;
/** A bin is on local disk twice over, and three times if it is sorted. */
const MAX_BIN_BYTES = 2 ** 30;
const MAX_BIN_FILES = 2000;

/** Data files of one partition, and the deletes that may reach them. */
export interface Bin {
  data: ManifestEntry[];
  deletes: ManifestEntry[];
}

export function sizeOf(entries: ManifestEntry[]): number {
  return entries.reduce((sum, { file }) => sum + file.sizeInBytes, 0);
}

/** @param isDue marks files to rewrite even if they are large and whole */
export function planCompaction(
  metadata: TableMetadata,
  entries: ManifestEntry[],
  isDue?: (entry: ManifestEntry) => boolean,
): Bin[] {
  const index = new DeleteIndex(metadata, entries);
  const { targetFileBytes } = fileFormatOf(metadata.properties);
  const readable = entries.filter(
    (entry) => isData(entry) && entry.file.format.toUpperCase() === 'PARQUET',
  );
  const dirty = new Set(
    readable.filter((entry) => isDue?.(entry) === true || index.reaching(entry).length > 0),
  );
  const wanted = readable.filter(
    (entry) => dirty.has(entry) || entry.file.sizeInBytes < SMALL_SHARE * targetFileBytes,
  );
  return [...groupBy(wanted, ({ file }) => scopeOf(metadata, file)).values()]
    .flatMap((partition) => pack(partition, Math.max(MAX_BIN_BYTES, targetFileBytes)))
    .filter((data) => data.length > 1 || data.some((entry) => dirty.has(entry)))
    .map((data) => {
      const deletes = new Set<ManifestEntry>();
      for (const entry of data) for (const each of index.reaching(entry)) deletes.add(each);
      return { data, deletes: [...deletes] };
    });
}

/** In the order that they were written, which keeps the bounds of times narrow. */
function pack(entries: ManifestEntry[], maxBytes: number): ManifestEntry[][] {
  const bins: ManifestEntry[][] = [];
  let [bytes, rows] = [0, 0];
  for (const entry of entries.toSorted((a, b) => a.sequenceNumber - b.sequenceNumber)) {
    const { sizeInBytes, recordCount } = entry.file;
    const last = bins.at(-1);
    bytes += sizeInBytes;
    rows += recordCount;
    const fits = bytes <= maxBytes && rows <= MAX_SIFTED_ROWS;
    if (last && fits && last.length < MAX_BIN_FILES) last.push(entry);
    else {
      bins.push([entry]);
      [bytes, rows] = [sizeInBytes, recordCount];
    }
  }
  return bins;
}

/** The deletes that reach none of the data files among these entries. */
export function spentDeletes(metadata: TableMetadata, entries: ManifestEntry[]): ManifestEntry[] {
  const index = new DeleteIndex(metadata, entries);
  const spent = new Set(entries.filter((entry) => !isData(entry)));
  for (const entry of entries.filter(isData)) {
    if (spent.size === 0) break;
    for (const deletes of index.reaching(entry)) spent.delete(deletes);
  }
  return [...spent];
}
