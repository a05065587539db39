/** Which delete files may reach which data files. */
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import type { DataFile } from '../spec/data-file.ts';
import { literalToJson } from '../spec/data-file-json.ts';
import { compareLiterals, decodeLiteral } from '../spec/literal.ts';
import { currentSchema, specById, type TableMetadata } from '../spec/metadata.ts';
import { findField } from '../spec/schema.ts';
import { type Field, isFloating, isPrimitive } from '../spec/types.ts';

export const POSITION_PATH: Field = {
  id: 2147483546,
  name: 'file_path',
  required: true,
  type: 'string',
};
export const POSITION: Field = { id: 2147483545, name: 'pos', required: true, type: 'long' };
/** The scope of a file whose spec has no fields. */
export const EVERYWHERE = '';

/** The partition whose deletes reach a file, or that a delete file reaches. */
export function scopeOf(metadata: TableMetadata, { specId, partition }: DataFile): string {
  const isGlobal = specById(metadata, specId).fields.every(({ transform }) => transform === 'void');
  return isGlobal ? EVERYWHERE : JSON.stringify([specId, partition.map(literalToJson)]);
}

export function isData({ file }: ManifestEntry): boolean {
  return file.content === 'data';
}

/** Several vectors share a path. */
export function fileIdOf({ path, contentOffset }: DataFile): string {
  return `${contentOffset ?? ''} ${path}`;
}

/** The path of the data file that some position deletes are for, if they are for only one. */
export function soleDataFile(deletes: DataFile): string | undefined {
  const { content, referencedDataFile, lowerBounds, upperBounds } = deletes;
  if (referencedDataFile !== undefined || content !== 'position-deletes') return referencedDataFile;
  const [lower, upper] = [lowerBounds.get(POSITION_PATH.id), upperBounds.get(POSITION_PATH.id)];
  return lower && upper && Buffer.compare(lower, upper) === 0
    ? Buffer.from(lower).toString()
    : undefined;
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export class DeleteIndex {
  readonly #metadata: TableMetadata;
  /** By the file that they name, or else by scope. */
  readonly #deletes: Map<string, ManifestEntry[]>;
  readonly #fields = new Map<number, Field | undefined>();

  constructor(metadata: TableMetadata, entries: ManifestEntry[]) {
    this.#metadata = metadata;
    this.#deletes = groupBy(
      entries.filter((entry) => !isData(entry)),
      ({ file }) => soleDataFile(file) ?? scopeOf(metadata, file),
    );
  }

  /** It errs on the side of too many. */
  reaching({ file, sequenceNumber }: ManifestEntry): ManifestEntry[] {
    const keys = new Set([file.path, scopeOf(this.#metadata, file), EVERYWHERE]);
    return [...keys]
      .flatMap((key) => this.#deletes.get(key) ?? [])
      .filter((deletes) =>
        deletes.file.content === 'position-deletes'
          ? deletes.sequenceNumber >= sequenceNumber && mayName(deletes.file, file)
          : deletes.sequenceNumber > sequenceNumber &&
            (deletes.file.equalityIds ?? []).every((id) =>
              this.#mayShareValue(id, deletes.file, file),
            ),
      );
  }

  #mayShareValue(id: number, a: DataFile, b: DataFile): boolean {
    if (!this.#fields.has(id)) this.#fields.set(id, findField(currentSchema(this.#metadata), id));
    const { type, required } = this.#fields.get(id) ?? {};
    if (type === undefined || !isPrimitive(type) || isFloating(type)) return true;
    if (!required && a.nullValueCounts.get(id) !== 0 && b.nullValueCounts.get(id) !== 0)
      return true;
    const isBelow = ({ upperBounds }: DataFile, { lowerBounds }: DataFile): boolean => {
      const [upper, lower] = [upperBounds.get(id), lowerBounds.get(id)];
      if (!upper || !lower) return false;
      return (
        (type === 'string'
          ? Buffer.compare(upper, lower)
          : compareLiterals(type, decodeLiteral(type, upper), decodeLiteral(type, lower))) < 0
      );
    };
    return !isBelow(a, b) && !isBelow(b, a);
  }
}

function mayName({ lowerBounds, upperBounds }: DataFile, { path }: DataFile): boolean {
  const [lower, upper, name] = [
    lowerBounds.get(POSITION_PATH.id),
    upperBounds.get(POSITION_PATH.id),
    Buffer.from(path),
  ];
  return (
    (!lower || Buffer.compare(lower, name) <= 0) && (!upper || Buffer.compare(upper, name) >= 0)
  );
}
