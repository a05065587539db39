/** A schema's fields as Parquet columns and as SQL expressions. */
import { IcebergError } from '../errors.ts';
import { pathToField } from '../spec/schema.ts';
import {
  childrenOf,
  isFloating,
  isPrimitive,
  type Field,
  type PrimitiveType,
  type StructType,
  type Type,
} from '../spec/types.ts';
import { quoteIdentifier, quoteString } from './sql.ts';

/** A primitive field, which is one column of a Parquet file. */
export interface Leaf {
  id: number;
  type: PrimitiveType;
  /** From the top-level field down to this one. */
  path: Field[];
  /** Whether it lies within a list or a map. */
  isRepeated: boolean;
}

/** In the order of a file's columns. */
export function leavesOf(type: Type, parents: Field[] = [], inCollection = false): Leaf[] {
  const isRepeated = inCollection || (!isPrimitive(type) && type.type !== 'struct');
  return childrenOf(type).flatMap((field) => {
    const path = [...parents, field];
    return isPrimitive(field.type)
      ? [{ id: field.id, type: field.type, path, isRepeated }]
      : leavesOf(field.type, path, isRepeated);
  });
}

export function hasFloats(type: Type): boolean {
  return isFloating(type) || childrenOf(type).some((field) => hasFloats(field.type));
}

export function dottedName(path: Field[]): string {
  return path.map((field) => field.name).join('.');
}

export function structField(struct: string, name: string): string {
  return `struct_extract(${struct}, ${quoteString(name)})`;
}

/** The value of a field that is reached through structs alone. */
export function valueAt(path: Field[]): string {
  return path.reduce(
    (parent, { name }) => (parent === '' ? quoteIdentifier(name) : structField(parent, name)),
    '',
  );
}

/** The column that a partition or sort field takes its value from. */
export function sourceColumn(schema: StructType, id: number): Leaf {
  const leaf = leavesOf(schema).find((candidate) => candidate.id === id);
  if (leaf && !leaf.isRepeated) return leaf;
  const path = pathToField(schema, id);
  const reason = path ? `${dottedName(path)}, which is not one value` : `the missing field ${id}`;
  throw new IcebergError('Invalid', `the table is partitioned or sorted by ${reason}`);
}

/** A name for a working column that none of the table's has. */
export function spareName(schema: StructType): string {
  const taken = new Set(schema.fields.map((field) => field.name.toLowerCase()));
  let name = 'part';
  while (taken.has(name)) name += '_';
  return name;
}

/** DuckDB ignores case in names, and would rename or mix up such twins. */
export function refuseCaseTwins(type: Type): void {
  const seen = new Map<string, string>();
  for (const field of childrenOf(type)) {
    const folded = field.name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
    const twin = seen.get(folded);
    if (twin !== undefined) {
      const message = `the fields ${twin} and ${field.name} differ only in case`;
      throw new IcebergError('Unsupported', message);
    }
    seen.set(folded, field.name);
    refuseCaseTwins(field.type);
  }
}
