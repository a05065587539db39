/** A Parquet file's columns, identified as Iceberg fields. */
import type { SchemaTree } from 'hyparquet';
import { IcebergError } from '../errors.ts';
import type { Properties } from '../spec/metadata.ts';
import { NAME_MAPPING, type NameMapping, parseNameMapping } from '../spec/name-mapping.ts';

/** A list's one child is its element, and a map's two are its key and value. */
export interface FileField {
  id: number | undefined;
  name: string;
  children: FileField[];
}

export function fileFields(root: SchemaTree, properties: Properties): FileField[] {
  const mapping = hasIds(root) ? undefined : nameMappingOf(properties);
  return root.children.map((child) => toField(child, child.element.name, mapping));
}

function hasIds(node: SchemaTree): boolean {
  return node.children.some((child) => child.element.field_id !== undefined || hasIds(child));
}

function nameMappingOf(properties: Properties): NameMapping {
  const text = properties[NAME_MAPPING];
  if (text === undefined) {
    throw new IcebergError('Invalid', `it has no field ids, and the table has no ${NAME_MAPPING}`);
  }
  const mapping = parseNameMapping(text);
  if (mapping) return mapping;
  throw new IcebergError('Invalid', `the table's ${NAME_MAPPING} is malformed`);
}

function toField(node: SchemaTree, name: string, mapping: NameMapping | undefined): FileField {
  const mapped = mapping?.find((candidate) => candidate.names.includes(name));
  const children = namedChildren(node).map(([childName, child]) =>
    toField(child, childName, mapped?.fields ?? undefined),
  );
  return { id: node.element.field_id ?? mapped?.['field-id'] ?? undefined, name, children };
}

/** Skips the repeated group within a list or a map, and gives its children Iceberg's names. */
function namedChildren({ element, children }: SchemaTree): [string, SchemaTree][] {
  const annotation = element.logical_type?.type ?? element.converted_type;
  const [repeated] = children;
  if (repeated && annotation === 'LIST') return [['element', listElement(element.name, repeated)]];
  if (repeated && annotation?.startsWith('MAP')) {
    return repeated.children.map((child, index) => [index === 0 ? 'key' : 'value', child]);
  }
  return children.map((child) => [child.element.name, child]);
}

/** In the two-level lists of older writers, the repeated field is itself the element. */
function listElement(listName: string, repeated: SchemaTree): SchemaTree {
  const [only, ...others] = repeated.children;
  const hasLegacyName = ['array', `${listName}_tuple`].includes(repeated.element.name);
  return only && others.length === 0 && !hasLegacyName ? only : repeated;
}
