/** Names a dynamic sink's table for one row. */
import type { DynamicSpec } from '../../../crds/iceberg-sink.ts';
import { fill, levelsOf, RESERVED_NAMESPACE } from '../../../crds/name-pattern.ts';
import { MemberPicker, type Picked, textIn } from '../../formats/json/outline.ts';
import { type Json, parseTree, textOf } from '../../formats/json/tree.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Origin } from '../../model/ledger/state.ts';
import type { SinkTraits } from '../../model/rows.ts';

/** With no dot or slash, a value cannot add a level to a name or a path. */
const SAFE_VALUE = /^[\p{L}\p{M}\p{N}_$-]+$/u;
const MAX_LEVEL_BYTES = 255;

const ORIGIN_PARTS = new Map<string, keyof Origin>([
  ['database', 'database'],
  ['schema', 'schema'],
  ['table', 'table'],
  ['source.db', 'database'],
  ['source.schema', 'schema'],
  ['source.table', 'table'],
]);

const MAX_NAMES_KEPT = 20_000;

/** Gives `namespace.name`. It reads a row only if a pattern names one of its fields. */
export function tableNamer({ namespace, table }: DynamicSpec): NonNullable<SinkTraits['tableOf']> {
  const patterns = [...levelsOf(namespace), table];
  const placeholders: string[] = [];
  for (const pattern of patterns) fill(pattern, (name) => String(placeholders.push(name)));
  // A placeholder is a field's whole name, or a path into it.
  const members = [...new Set(placeholders.flatMap((name) => [name, name.split('.')[0] ?? '']))];
  const picker = new MemberPicker(members);
  const names = new Map<string, string>();
  return (row, origin, topic) => {
    let picked: Record<string, Picked> | undefined;
    const values = placeholders.map((name) => {
      const part = ORIGIN_PARTS.get(name);
      const known = name === '_topic' ? topic.replaceAll('.', '_') : part && origin[part];
      const member = (wanted: string): Buffer | undefined =>
        (picked ??= picker.pick(row()))[wanted]?.value;
      const value = known ?? textIn(member(name)) ?? textAt(member, name.split('.'));
      if (value === undefined) throw badName(`the record has no value for \${${name}}`);
      if (SAFE_VALUE.test(value)) return value;
      throw badName(`\${${name}} must be letters, digits, "_", "-" and "$"`);
    });
    const key = values.join('.');
    if (names.size > MAX_NAMES_KEPT) names.clear();
    const name =
      names.get(key) ??
      nameOf(patterns.map((pattern) => fill(pattern, () => values.shift() ?? '')));
    names.set(key, name);
    return name;
  };
}

function nameOf(levels: string[]): string {
  if (levels.some((level) => Buffer.byteLength(level) > MAX_LEVEL_BYTES))
    throw badName(`it would be longer than ${MAX_LEVEL_BYTES} bytes`);
  if (RESERVED_NAMESPACE.test(levels[0] ?? ''))
    throw badName("the namespace is kept for Frazil's own tables");
  return levels.join('.');
}

function badName(problem: string): BadRecord {
  return new BadRecord('BadName', `no table can be named: ${problem}`);
}

function textAt(
  member: (name: string) => Buffer | undefined,
  [first = '', ...rest]: string[],
): string | undefined {
  const bytes = member(first);
  const step = (value: Json | undefined, part: string): Json | undefined =>
    value instanceof Map ? value.get(part) : undefined;
  return textOf(rest.reduce(step, bytes && parseTree(bytes)));
}
