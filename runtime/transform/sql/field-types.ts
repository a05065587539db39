/** Decides the type in which each of a record's fields is read. */
import { didYouMean } from '../../../crds/nearest.ts';
import type { FieldPath } from '../../../crds/problems.ts';
import { formatType } from '../../../iceberg/spec/type-syntax.ts';
import { childrenOf, isPrimitive, type Type } from '../../../iceberg/spec/types.ts';
import type { Reference } from './expression.ts';
import { ProgramError, type SpecNote } from './terms.ts';

/** All that a pipeline asks of one field. */
export interface FieldUses {
  name: string;
  declared: Type | undefined;
  /** The types of the target columns that it fills unchanged. */
  stored: Type[];
  /** The type to fall back on, from a loose schema or a sink that is no Iceberg table. */
  fallback: Type | undefined;
  references: Reference[];
  /** Stored key files depend on how such a field is typed. */
  isInDuplicateKey?: boolean;
  /** Where it is first used. */
  at: FieldPath;
}

/** Each of these holds every value of the types after it. */
const WIDER: Type[][] = [
  ['long', 'int'],
  ['timestamptz', 'timestamp', 'date'],
];

/** Equal for types that hold the same values; ids and `required` play no part in reading. */
export function shapeOf(type: Type): string {
  if (isPrimitive(type)) return formatType(type);
  const parts = childrenOf(type).map((child) => JSON.stringify(child.name) + shapeOf(child.type));
  return `${type.type}<${parts.join()}>`;
}

export function typeField(uses: FieldUses): { type: Type; inferred: boolean } {
  const known = knownType(uses);
  if (known) return { type: known, inferred: false };
  const paths = uses.references.filter(({ nullTest, members }) => !nullTest || members.length > 0);
  // Inferring a number would make 7 of "007".
  const isText =
    paths.length > 0 &&
    paths.every((path) => path.isText ?? (path.isWord && !uses.isInDuplicateKey));
  return { type: textTree(uses, paths, 0), inferred: !isText };
}

/** Empty for a field whose type is given. Any other may be misspelt. */
export function untypedWarnings(uses: FieldUses, known: Iterable<string>): SpecNote[] {
  if (knownType(uses)) return [];
  const { name, at } = uses;
  const outcome = typeField(uses).inferred
    ? 'its type is inferred from the records'
    : 'it is read as text';
  const message = `"${name}" is in no target table and not in source.columns, so ${outcome}`;
  return [{ at, message: message + didYouMean(name, known) }];
}

function knownType(uses: FieldUses): Type | undefined {
  return uses.declared ?? commonType(uses) ?? uses.fallback;
}

function refuse({ name, at }: FieldUses, problem: string): never {
  const message = `"${name}" ${problem}; give its type in source.columns`;
  throw new ProgramError([{ at, message }]);
}

function commonType(uses: FieldUses): Type | undefined {
  const { stored } = uses;
  if (new Set(stored.map(shapeOf)).size <= 1) return stored[0];
  if (stored.includes('variant')) return 'variant';
  if (!stored.every(isPrimitive)) refuse(uses, 'has different nested types in different tables');
  const family = WIDER.find((types) => stored.every((type) => types.includes(type)));
  return family?.[0] ?? 'string';
}

/** A struct with just the members that expressions name, and text wherever a path ends. */
function textTree(uses: FieldUses, references: Reference[], depth: number): Type {
  const deeper = references.filter(({ members }) => members.length > depth);
  if (deeper.length === 0) return 'string';
  if (references.some(({ members, nullTest }) => members.length === depth && !nullTest)) {
    refuse(uses, 'is used both whole and by its members');
  }
  const byMember = new Map<string, Reference[]>();
  for (const reference of deeper) {
    const key = reference.members[depth]?.toLowerCase() ?? '';
    byMember.set(key, [...(byMember.get(key) ?? []), reference]);
  }
  const fields = [...byMember.values()].map((group) => ({
    id: 0,
    name: group[0]?.members[depth] ?? '',
    required: false,
    type: textTree(uses, group, depth + 1),
  }));
  return { type: 'struct', fields };
}
