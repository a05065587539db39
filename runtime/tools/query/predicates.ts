/** Turns the filters of DuckDB's plan into Iceberg's terms. What it cannot follow rules nothing out. */
import { duckdbType } from '../../../iceberg/parquet/sql.ts';
import { MICROS_PER_DAY } from '../../../iceberg/spec/transforms.ts';
import {
  childrenOf,
  decimalOf,
  type Field,
  isFloating,
  isPrimitive,
  type Literal,
  type PrimitiveType,
} from '../../../iceberg/spec/types.ts';
import { ALWAYS, type Predicate } from '../../../iceberg/table/pruning.ts';
import type { BoundExpression, Constant, TableFilter, TableScan } from './plan.ts';

type ColumnOf = (index: bigint | undefined) => Field | undefined;
/** The least and the most that a column may hold where it equals a constant. */
type Span = [least: Literal, most: Literal];

const COMPARISONS = /^COMPARE_(?:(EQUAL)|(GREATER|LESS)THAN(ORE|$))/;
const JUNCTIONS: Partial<Record<string, 'and' | 'or'>> = {
  CONJUNCTION_AND: 'and',
  CONJUNCTION_OR: 'or',
};

/** @param fields the table's columns, in the order that the plan counts them in */
export function predicateOf({ node, conditions }: TableScan, fields: Field[]): Predicate {
  const { column_indexes: read = [], projection_ids: given = [], table_filters: pushed } = node;
  const columnOf: ColumnOf = (index) => {
    const place = given.length > 0 ? given[Number(index)] : index;
    return fields[Number(read[Number(place)]?.index)];
  };
  const filters = (pushed?.filters ?? []).map(({ key, value }) =>
    fromFilter(value, fields[Number(key)]),
  );
  return {
    op: 'and',
    parts: [...filters, ...conditions.map((each) => fromExpression(each, columnOf))],
  };
}

function fromFilter(filter: TableFilter, field: Field | undefined): Predicate {
  const { filter_type: kind, child_filter: child, child_filters: children = [] } = filter;
  const op = JUNCTIONS[kind];
  if (op) return { op, parts: children.map((each) => fromFilter(each, field)) };
  if (child && kind === 'OPTIONAL_FILTER') return fromFilter(child, field);
  if (child && kind === 'STRUCT_EXTRACT')
    return fromFilter(child, field && childrenOf(field.type)[Number(filter.child_idx ?? 0)]);
  if (filter.expr) return fromExpression(filter.expr, () => field);
  if (filter.values)
    return { op: 'or', parts: filter.values.map((each) => compared(field, 'COMPARE_EQUAL', each)) };
  return compared(field, filter.comparison_type, filter.constant);
}

function fromExpression(expression: BoundExpression, columnOf: ColumnOf): Predicate {
  const { type, children = [], left, right, input, lower, upper } = expression;
  const op = JUNCTIONS[type];
  if (op) return { op, parts: children.map((each) => fromExpression(each, columnOf)) };
  const compare = (column?: BoundExpression, how?: string, other?: BoundExpression): Predicate => {
    const isDay = column?.type === 'OPERATOR_CAST' && other?.value?.type.id === 'DATE';
    const named = isDay ? column.child : column;
    return named?.type === 'BOUND_REF'
      ? compared(columnOf(named.index), how, other?.value)
      : ALWAYS;
  };
  if (type === 'COMPARE_BETWEEN') {
    const from = compare(input, 'COMPARE_GREATERTHANOREQUALTO', lower);
    return { op: 'and', parts: [from, compare(input, 'COMPARE_LESSTHANOREQUALTO', upper)] };
  }
  const [first, ...others] = children;
  if (type === 'COMPARE_IN')
    return { op: 'or', parts: others.map((each) => compare(first, 'COMPARE_EQUAL', each)) };
  const tested = first?.type === 'BOUND_REF' ? columnOf(first.index) : undefined;
  if (
    type === 'OPERATOR_IS_NULL' &&
    tested &&
    isPrimitive(tested.type) &&
    tested.type !== 'variant'
  )
    return { op: 'null', id: tested.id, type: tested.type };
  return compare(left, type, right);
}

function compared(field: Field | undefined, how = '', constant?: Constant): Predicate {
  const [, isEqual, side, orEqual] = COMPARISONS.exec(how) ?? [];
  if (!field || !isPrimitive(field.type) || !constant || !(isEqual ?? side)) return ALWAYS;
  const span = spanOf(field.type, constant);
  if (!span) return ALWAYS;
  const [least, most] = span;
  const test = { op: 'range', id: field.id, type: field.type } as const;
  if (isEqual) return { ...test, lower: least, upper: most };
  if (side === 'GREATER') return { ...test, lower: orEqual ? least : stepped(most, 1) };
  return { ...test, upper: orEqual ? most : stepped(least, -1) };
}

/** So that `< midnight` leaves out the day that begins then. */
function stepped(value: Literal, step: number): Literal {
  if (typeof value === 'bigint') return value + BigInt(step);
  return typeof value === 'number' ? value + step : value;
}

function spanOf(type: PrimitiveType, constant: Constant): Span | undefined {
  const { id } = constant.type;
  const { value } = constant;
  // Queries run in UTC.
  if (id === 'DATE' && type.startsWith('timestamp') && typeof value === 'bigint')
    return [value * MICROS_PER_DAY, (value + 1n) * MICROS_PER_DAY - 1n];
  const name = id.replace(' WITH TIME ZONE', 'TZ');
  const isSame = decimalOf(type)
    ? name === 'DECIMAL' && Number(constant.type.type_info?.scale ?? 0) === decimalOf(type)?.scale
    : name === duckdbType(type);
  const literal = isSame && !isFloating(type) ? literalOf(type, value) : undefined;
  return literal === undefined ? undefined : [literal, literal];
}

function literalOf(type: PrimitiveType, value: unknown): Literal | undefined {
  // DuckDB may end a prefix's range within a character.
  if (type === 'string')
    return typeof value === 'string' && !value.includes('\ufffd') ? value : undefined;
  const { upper, lower } = Object(value) as { upper?: bigint; lower?: bigint };
  const number = upper === undefined || lower === undefined ? value : (upper << 64n) + lower;
  if (typeof number !== 'bigint') return undefined;
  if (type === 'uuid')
    return Buffer.from((number + (1n << 127n)).toString(16).padStart(32, '0'), 'hex');
  return type === 'int' || type === 'date' ? Number(number) : number;
}
