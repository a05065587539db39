import { childrenOf, isPrimitive, type Field, type StructType, type Type } from './types.ts';

/** The fields that lead from the top of a type down to a field, itself last. */
export function pathToField(type: Type, id: number): Field[] | undefined {
  for (const child of childrenOf(type)) {
    const rest = child.id === id ? [] : pathToField(child.type, id);
    if (rest) return [child, ...rest];
  }
  return undefined;
}

/** Finds a field at any depth, a list's element and a map's key and value included. */
export function findField(struct: StructType, id: number): Field | undefined {
  return pathToField(struct, id)?.at(-1);
}

/** Every field at any depth, each before its children, with its dotted name. */
export function* namedFields(type: Type, prefix = ''): Generator<[string, Field]> {
  for (const child of childrenOf(type)) {
    yield [prefix + child.name, child];
    yield* namedFields(child.type, `${prefix}${child.name}.`);
  }
}

export interface Renumbered {
  struct: StructType;
  /** Each field's new id, by its old one. */
  newIds: ReadonlyMap<number, number>;
  lastId: number;
}

/** Numbers fields as a catalog does: a struct's own fields before their children. */
export function assignFreshIds(original: StructType, after = 0): Renumbered {
  const newIds = new Map<number, number>();
  let lastId = after;

  function renumberId(id: number): number {
    newIds.set(id, ++lastId);
    return lastId;
  }

  function renumberStruct(struct: StructType): StructType {
    const numbered = struct.fields.map((field) => ({ ...field, id: renumberId(field.id) }));
    const fields = numbered.map((field) => ({ ...field, type: renumber(field.type) }));
    return { type: 'struct', fields };
  }

  function renumber(type: Type): Type {
    if (isPrimitive(type)) return type;
    switch (type.type) {
      case 'struct':
        return renumberStruct(type);
      case 'list':
        return {
          ...type,
          'element-id': renumberId(type['element-id']),
          element: renumber(type.element),
        };
      case 'map':
        return {
          ...type,
          'key-id': renumberId(type['key-id']),
          'value-id': renumberId(type['value-id']),
          key: renumber(type.key),
          value: renumber(type.value),
        };
    }
  }

  const struct = renumberStruct(original);
  return { struct, newIds, lastId };
}
