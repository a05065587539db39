/** How the columns of files that have no field ids are matched to a table's fields. */
import { z } from 'zod';
import { childrenOf, type Type } from './types.ts';

export const NAME_MAPPING = 'schema.name-mapping.default';

const mappedField = z.object({
  'field-id': z.number().nullish(),
  names: z.array(z.string()),
  get fields(): z.ZodOptional<z.ZodNullable<z.ZodArray<typeof mappedField>>> {
    return z.array(mappedField).nullish();
  },
});

export type NameMapping = z.infer<typeof mappedField>[];

/** Undefined if it is malformed. */
export function parseNameMapping(text: string): NameMapping | undefined {
  try {
    return z.array(mappedField).parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/** As in Iceberg Java, a field keeps its old names, unless a sibling has taken one. */
export function updateNameMapping(
  mapping: NameMapping,
  before: Type | undefined,
  after: Type,
): NameMapping {
  const former = new Map((before ? childrenOf(before) : []).map((field) => [field.id, field]));
  const fields = new Map(childrenOf(after).map((field) => [field.id, field]));
  const named = [...fields.values()].filter(({ id, name }) => former.get(id)?.name !== name);
  const newNames = new Map(named.map(({ id, name }) => [id, name]));
  const taken = new Set(newNames.values());
  const mapped = new Set(mapping.map((entry) => entry['field-id']));
  const added: NameMapping = named
    .filter(({ id }) => !mapped.has(id))
    .map(({ id }) => ({ 'field-id': id, names: [] }));

  return [...mapping, ...added].map((entry) => {
    const field = fields.get(entry['field-id'] ?? NaN);
    const kept = entry.names.filter((name) => !taken.has(name));
    if (!field) return { ...entry, names: kept };
    const names = newNames.has(field.id) ? [...kept, field.name] : kept;
    const inner = updateNameMapping(entry.fields ?? [], former.get(field.id)?.type, field.type);
    return { ...entry, names, ...(inner.length > 0 && { fields: inner }) };
  });
}
