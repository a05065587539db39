import { expect, it } from 'vitest';
import { assignFreshIds, findField, pathToField } from '../../../iceberg/spec/schema.ts';
import { formatType, parseType } from '../../../iceberg/spec/type-syntax.ts';
import type { StructType } from '../../../iceberg/spec/types.ts';

let nextId = 100;
const original = parseType(
  'struct<a: list<struct<x: int>>, b: map<string, struct<y: int>>, c: long>',
  () => nextId++,
) as StructType;

it("numbers a struct's own fields before their children", () => {
  const { struct, lastId } = assignFreshIds(original);
  const names = Array.from({ length: lastId }, (_, index) =>
    pathToField(struct, index + 1)
      ?.map((field) => field.name)
      .join('.'),
  );
  expect(names.join(' ')).toBe('a b c a.element a.element.x b.key b.value b.value.y');
  expect(formatType(struct)).toBe(formatType(original));
});

it('says which new id each old one got', () => {
  const { struct, newIds } = assignFreshIds(original);
  expect(newIds.size).toBe(8);
  for (const [oldId, newId] of newIds) {
    expect(findField(struct, newId)!.name).toBe(findField(original, oldId)!.name);
  }
  expect(findField(struct, 9)).toBeUndefined();
});
