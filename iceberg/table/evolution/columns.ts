/** Lays declared columns over a table's own. No field is ever removed, moved or renumbered. */
import { assignFreshIds } from '../../spec/schema.ts';
import { formatType } from '../../spec/type-syntax.ts';
import {
  childrenOf,
  type Field,
  isPrimitive,
  type StructType,
  type Type,
  widens,
} from '../../spec/types.ts';
import type { Claim } from './claim.ts';
import type { Report } from './report.ts';

/** A field's names, from the top-level column down. */
type Path = string[];

const NO_RENAMES: ReadonlyMap<string, string> = new Map();

function quoted(path: Path): string {
  return `"${path.join('.')}"`;
}

export class ColumnMerger {
  /** The table's id for each declared field. */
  readonly tableIds = new Map<number, number>();
  lastId: number;
  readonly #types: Claim['types'];
  readonly #required: Set<number>;
  readonly #documented: Set<number>;
  readonly #report: Report;

  constructor(lastId: number, last: Claim, report: Report) {
    this.lastId = lastId;
    this.#types = last.types;
    this.#required = new Set(last.required);
    this.#documented = new Set(last.documented);
    this.#report = report;
  }

  merge(
    actual: StructType,
    declared: StructType,
    formerNames = NO_RENAMES,
    path: Path = [],
  ): Field[] {
    const byName = new Map(actual.fields.map((field) => [field.name, field]));
    const merged = new Map<number, Field>();
    const missing: Field[] = [];
    for (const wanted of declared.fields) {
      const here = [...path, wanted.name];
      const namesake = byName.get(wanted.name);
      const former = byName.get(formerNames.get(wanted.name) ?? wanted.name);
      if (namesake && former && namesake !== former && !this.#isRenamed(namesake, former)) {
        const remedy = 'remove renamedFrom, or choose another name';
        this.#refuse(
          here,
          `"${former.name}" cannot be renamed to ${quoted(here)}, which the table already has; ${remedy}`,
        );
        merged.set(former.id, former);
      }
      const found = namesake ?? former;
      if (found) merged.set(found.id, this.#field(found, wanted, here));
      else missing.push(wanted);
    }
    for (const { id, name } of actual.fields) {
      if (!merged.has(id) && this.#wasDeclared(id)) this.#refuseDrop([...path, name]);
    }
    const kept = actual.fields.map((field) => merged.get(field.id) ?? field);
    const fields = [...kept, ...this.#added(missing, path)];
    this.#checkLetterCase(fields, byName, path);
    return fields;
  }

  /** Whether the rename is done, and the column under the old name is someone else's. */
  #isRenamed(namesake: Field, former: Field): boolean {
    return this.#wasDeclared(namesake.id) && !this.#wasDeclared(former.id);
  }

  #wasDeclared(id: number): boolean {
    return Object.hasOwn(this.#types, id);
  }

  #added(fields: Field[], path: Path): Field[] {
    for (const { name, required } of fields) {
      const here = [...path, name];
      this.#report.changes.push(`added the column ${quoted(here)}`);
      if (!required) continue;
      this.#refuse(
        here,
        `the new column ${quoted(here)} cannot be required, since the rows already written have no value for it; declare it as optional`,
      );
    }
    const { struct, newIds, lastId } = assignFreshIds({ type: 'struct', fields }, this.lastId);
    for (const [declaredId, id] of newIds) this.tableIds.set(declaredId, id);
    this.lastId = lastId;
    return struct.fields;
  }

  #field(actual: Field, wanted: Field, path: Path): Field {
    const { doc: oldDoc, ...rest } = actual;
    const { changes } = this.#report;
    this.tableIds.set(wanted.id, actual.id);
    if (actual.name !== wanted.name) changes.push(`renamed "${actual.name}" to ${quoted(path)}`);
    if (actual.required && !wanted.required) changes.push(`made ${quoted(path)} optional`);
    // If it was declared so before, then it is another engine that has made it optional.
    if (wanted.required && !actual.required && !this.#required.has(actual.id)) {
      this.#refuse(
        path,
        `the column ${quoted(path)} cannot become required, since the rows already written may have no value for it; declare it as optional`,
      );
    }
    const doc = wanted.doc ?? (this.#documented.has(actual.id) ? undefined : oldDoc);
    if (doc !== oldDoc) changes.push(`changed the comment of ${quoted(path)}`);
    return {
      ...rest,
      name: wanted.name,
      required: actual.required && wanted.required,
      type: this.#type(actual, wanted.type, path),
      ...(doc !== undefined && { doc }),
    };
  }

  #type(field: Field, wanted: Type, path: Path): Type {
    const actual = field.type;
    if (isPrimitive(actual) || isPrimitive(wanted) || actual.type !== wanted.type) {
      return this.#promoted(field, wanted, path);
    }
    if (actual.type === 'struct') {
      const declared = { ...actual, fields: childrenOf(wanted) };
      return { ...actual, fields: this.merge(actual, declared, NO_RENAMES, path) };
    }
    const parts = (type: Type): StructType => ({ type: 'struct', fields: childrenOf(type) });
    const merged = this.merge(parts(actual), parts(wanted), NO_RENAMES, path);
    return merged.reduce((type, part) => this.#withPart(type, part, path), actual);
  }

  #withPart<T extends Exclude<Type, string>>(
    whole: T,
    { name, type, required }: Field,
    path: Path,
  ): T {
    if (name === 'element') return { ...whole, element: type, 'element-required': required };
    if (name === 'value') return { ...whole, value: type, 'value-required': required };
    if (whole.type === 'map' && formatType(whole.key) !== formatType(type)) {
      const remedy = `declare them as ${formatType(whole.key)}`;
      this.#refuse(path, `the keys of the map ${quoted(path)} cannot change; ${remedy}`);
    }
    return whole;
  }

  #promoted({ id, type: actual }: Field, wanted: Type, path: Path): Type {
    const before = this.#types[id];
    const isWideEnough = widens(wanted, actual);
    // Unless the declaration itself has narrowed, it is another engine that has widened the column.
    if (isWideEnough && (!before || widens(before, wanted) || widens(actual, wanted)))
      return actual;
    const [from, to] = [formatType(actual), formatType(wanted)];
    if (widens(actual, wanted)) {
      this.#report.changes.push(`widened ${quoted(path)} from ${from} to ${to}`);
      return wanted;
    }
    const why = isWideEnough ? 'its values may not fit' : 'its values could no longer be read';
    this.#refuse(
      path,
      `the column ${quoted(path)} cannot change from ${from} to ${to}, since ${why}; declare it as ${from}, and add another column if you need one of ${to}`,
    );
    return actual;
  }

  /** SQL engines, and our own writer, cannot tell such names apart. */
  #checkLetterCase(fields: Field[], existing: Map<string, Field>, path: Path): void {
    const old = fields.filter(({ name }) => existing.has(name));
    const byLowerCase = new Map(old.map(({ name }) => [name.toLowerCase(), name]));
    for (const { name } of fields.filter((field) => !existing.has(field.name))) {
      const twin = byLowerCase.get(name.toLowerCase());
      if (twin === undefined) continue;
      const here = [...path, name];
      this.#refuse(
        here,
        `the column ${quoted(here)} differs only by case from the table's "${twin}"; spell it as the table does`,
      );
    }
  }

  #refuseDrop(path: Path): void {
    const isNested = path.length > 1;
    const rename = isNested ? '' : ', give its new name renamedFrom';
    const message = `the column ${quoted(path)} is no longer declared, and dropping it would lose its data; list it again${rename}, or drop it with another engine`;
    this.#report.refusals.push({ column: isNested ? path[0] : undefined, message });
  }

  #refuse([column]: Path, message: string): void {
    this.#report.refusals.push({ column, message });
  }
}
