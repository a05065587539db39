import { anyItem } from '../../../iceberg/parquet/sql.ts';
import { childrenOf, type Field, isPrimitive } from '../../../iceberg/spec/types.ts';
import { anyOf, member } from './exact-cast.ts';

/** A condition that is true where a required value is null, at any depth; undefined if none is required. */
export function lacksRequired(value: string, field: Field, depth = 0): string | undefined {
  const inside = lacksRequiredInside(value, field, depth);
  if (field.required) return anyOf([`${value} IS NULL`, inside]);
  return inside && `(${value} IS NOT NULL AND ${inside})`;
}

function lacksRequiredInside(value: string, { type }: Field, depth: number): string | undefined {
  if (isPrimitive(type)) return undefined;
  const item = `part_${depth}`;
  return anyOf(
    childrenOf(type).map((child) => {
      if (type.type === 'struct') return lacksRequired(member(value, child.name), child, depth);
      const list = type.type === 'list' ? value : `map_${child.name}s(${value})`;
      // A map cannot hold a null key, so only what lies inside a key needs a look.
      const part = child.name === 'key' ? { ...child, required: false } : child;
      const condition = lacksRequired(item, part, depth + 1);
      return condition && anyItem(list, item, condition);
    }),
  );
}
