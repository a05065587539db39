/** Names a dynamic sink's table for one row. */
import type { DynamicSpec } from '../../../crds/iceberg-sink.ts';
import { fill, levelsOf, RESERVED_NAMESPACE } from '../../../crds/name-pattern.ts';
import { BadRecord } from '../../model/bad-record.ts';
import { type Json, type JsonObject, textOf } from '../../formats/json/tree.ts';
import type { Origin } from '../../model/ledger/state.ts';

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

/** Gives `namespace.name`. @throws BadRecord */
export type TableNamer = (row: JsonObject, origin: Origin, topic: string) => string;

export function tableNamer({ namespace, table }: DynamicSpec): TableNamer {
  const patterns = [...levelsOf(namespace), table];
  return (row, origin, topic) => {
    const valueOf = (name: string): string => {
      const part = ORIGIN_PARTS.get(name);
      const value =
        name === '_topic'
          ? topic.replaceAll('.', '_')
          : ((part && origin[part]) ?? textOf(fieldAt(row, name)));
      if (value === undefined) throw badName(`the record has no value for \${${name}}`);
      if (!SAFE_VALUE.test(value))
        throw badName(`\${${name}} must be letters, digits, "_", "-" and "$"`);
      return value;
    };
    const levels = patterns.map((pattern) => fill(pattern, valueOf));
    if (levels.some((level) => Buffer.byteLength(level) > MAX_LEVEL_BYTES))
      throw badName(`it would be longer than ${MAX_LEVEL_BYTES} bytes`);
    if (RESERVED_NAMESPACE.test(levels[0] ?? ''))
      throw badName("the namespace is kept for Frazil's own tables");
    return levels.join('.');
  };
}

function badName(problem: string): BadRecord {
  return new BadRecord('BadName', `no table can be named: ${problem}`);
}

function fieldAt(row: JsonObject, name: string): Json | undefined {
  const step = (value: Json | undefined, part: string): Json | undefined =>
    value instanceof Map ? value.get(part) : undefined;
  return row.get(name) ?? name.split('.').reduce(step, row);
}
