/** Names a dynamic sink's table for one row. */
import type { DynamicSpec } from '../../../crds/iceberg-sink.ts';
import { fill, levelsOf, placeholdersIn, RESERVED_NAMESPACE } from '../../../crds/name-pattern.ts';
import { MemberPicker, type Picked } from '../../formats/json/outline.ts';
import { type Json, parseTree, textOf } from '../../formats/json/tree.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Origin } from '../../model/ledger/state.ts';
import { lower, type SinkTraits } from '../../model/rows.ts';
import { bytesOf } from '../../model/span.ts';
import { TableRules } from '../../schema/table-rules.ts';
import { isSafeName, safeName } from './safe-name.ts';

/** With no dot or slash, a value cannot add a level to a name or a path. */
const SAFE_VALUE = /^[\p{L}\p{M}\p{N}_$-]+$/u;
const MAX_LEVEL_BYTES = 255;
/** What Hive and Glue take, and tell apart. */
const PORTABLE = /^[a-z0-9_]{1,128}$/;

const ORIGIN_PARTS = new Map<string, keyof Origin>([
  ['database', 'database'],
  ['schema', 'schema'],
  ['table', 'table'],
  ['source.db', 'database'],
  ['source.schema', 'schema'],
  ['source.table', 'table'],
]);

const MAX_NAMES_KEPT = 20_000;

/** What a placeholder stands for in one row. */
interface Value {
  text: string;
  /** A name in a database is made safe, where a row's field, which may hold anything, is refused. */
  isField: boolean;
}

function placeholdersOf({ namespace, table }: DynamicSpec): string[] {
  return placeholdersIn(`${namespace}.${table}`);
}

/** A placeholder is a field's whole name, or a path into it. */
function membersOf(placeholders: string[]): string[] {
  return [...new Set(placeholders.flatMap((name) => [name, name.split('.')[0] ?? '']))];
}

/** The top-level fields of a row that its table's name may be made from. */
export function namingFields(dynamic: DynamicSpec): string[] {
  const isField = (name: string): boolean => name !== '_topic' && !ORIGIN_PARTS.has(name);
  return membersOf(placeholdersOf(dynamic).filter(isField));
}

/** Gives `namespace.name`. It reads a row only if a pattern names one of its fields. */
export function tableNamer(dynamic: DynamicSpec): NonNullable<SinkTraits['tableOf']> {
  const placeholders = placeholdersOf(dynamic);
  const picker = new MemberPicker(membersOf(placeholders));
  const bySource = new WeakMap<Origin, { topic: string; name: string | undefined }>();
  const byValues = new Map<string, string | undefined>();
  return (row, origin, topic) => {
    const last = bySource.get(origin);
    if (last?.topic === topic) return last.name;
    let picked: Record<string, Picked> | undefined;
    const member = (wanted: string): Picked | undefined => (picked ??= picker.pick(row()))[wanted];
    let key = '';
    const values = placeholders.map((name): Value => {
      const part = ORIGIN_PARTS.get(name);
      const known = name === '_topic' ? topic.replaceAll('.', '_') : part && origin[part];
      const text =
        known ??
        member(name)?.text ??
        textAt(member, name.split('.')) ??
        textInAnyCase(bytesOf(row()), name);
      if (!text) throw badName(`the record has no value for \${${name}}`);
      if (known === undefined && !SAFE_VALUE.test(text))
        throw badName(`\${${name}} must be letters, digits, "_", "-" and "$"`);
      key += known === undefined ? `.${text}` : `/${text.length}:${text}`;
      return { text, isField: known === undefined };
    });
    if (byValues.size > MAX_NAMES_KEPT) byValues.clear();
    let name = byValues.get(key);
    if (name === undefined && !byValues.has(key))
      byValues.set(key, (name = nameOf(dynamic, values)));
    if (!picked) bySource.set(origin, { topic, name });
    return name;
  };
}

/** Undefined for a table that the sink leaves out. */
function nameOf(dynamic: DynamicSpec, values: Value[]): string | undefined {
  const hasField: boolean[] = [];
  const given = [...levelsOf(dynamic.namespace), dynamic.table].map((pattern, at) =>
    fill(pattern, () => {
      const value = values.shift();
      hasField[at] ||= value?.isField === true;
      return value?.text ?? '';
    }),
  );
  const rules = TableRules.of(dynamic);
  if (!rules.isIncluded(given)) return undefined;
  const matching = rules.matching(given);
  const renamed = matching.findLast(({ name }) => name)?.name;
  const levels = renamed === undefined ? given : given.with(-1, renamed);
  const kept = rules.matching(levels);
  const lost = matching.find((rule) => rule.dropColumns?.length && !kept.includes(rule));
  if (lost)
    throw badName(
      `dynamic.tables[${dynamic.tables?.indexOf(lost)}] drops columns of a table whose rows go to ${renamed}, so it must match that name too`,
    );
  const name = levels
    .map((level, at) =>
      at === levels.length - 1 && renamed
        ? level
        : checked(dynamic, { text: level, isField: hasField[at] === true }, at),
    )
    .join('.');
  if (name.split('.').some(isSafeName)) rules.noteSafeName(name, levels);
  return name;
}

function checked(
  { portableNames = false }: DynamicSpec,
  { text, isField }: Value,
  at: number,
): string {
  const isLong = Buffer.byteLength(text) > MAX_LEVEL_BYTES;
  const isReserved = at === 0 && RESERVED_NAMESPACE.test(text);
  if (isField && isLong) throw badName(`it would be longer than ${MAX_LEVEL_BYTES} bytes`);
  if (isField && isReserved) throw badName("the namespace is kept for Frazil's own tables");
  const isTaken = isLong || isReserved || isSafeName(text);
  const isFit = !isTaken && (portableNames ? PORTABLE : SAFE_VALUE).test(text);
  return isFit ? text : safeName(text, portableNames);
}

function badName(problem: string): BadRecord {
  return new BadRecord('BadName', `no table can be named: ${problem}`);
}

function textAt(
  member: (name: string) => Picked | undefined,
  [first = '', ...rest]: string[],
): string | undefined {
  const bytes = member(first)?.value;
  const step = (value: Json | undefined, part: string): Json | undefined =>
    value instanceof Map ? value.get(part) : undefined;
  return textOf(rest.reduce(step, bytes && parseTree(bytes)));
}

/** Slowly, for a row that lacks the exact name. Of two other spellings, neither counts. */
function textInAnyCase(row: Buffer, name: string): string | undefined {
  const step = (value: Json | undefined, part: string): Json | undefined => {
    if (!(value instanceof Map)) return undefined;
    const alike = value.has(part)
      ? [part]
      : [...value.keys()].filter((key) => lower(key) === lower(part));
    return alike.length === 1 ? value.get(alike[0] ?? '') : undefined;
  };
  const tree = parseTree(row);
  return textOf(step(tree, name)) ?? textOf(name.split('.').reduce(step, tree));
}
