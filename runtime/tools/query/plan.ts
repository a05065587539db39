/** DuckDB's optimized plan of a query, which says what it needs of each table. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { isInteger, parse } from 'lossless-json';

/** Only the parts that Frazil looks at are typed. Every integer is a bigint. */
export interface PlanNode {
  type: string;
  children?: PlanNode[];
  expressions?: BoundExpression[];
  /** The columns that a filter passes on, if it does not pass all. */
  projection_map?: bigint[];
  function_data?: { catalog?: string; schema?: string; table?: string };
  column_indexes?: { index: bigint }[];
  /** The places in `column_indexes` of the columns that a scan gives, if it does not give all. */
  projection_ids?: bigint[];
  table_filters?: { filters?: { key: bigint; value: TableFilter }[] };
  limit_val?: Limit;
  offset_val?: Limit;
}

interface Limit {
  type: string;
  constant_integer: bigint;
}

export interface Constant {
  type: { id: string; type_info?: { scale?: bigint } };
  value?: unknown;
}

export interface TableFilter {
  filter_type: string;
  comparison_type?: string;
  constant?: Constant;
  values?: Constant[];
  child_filters?: TableFilter[];
  child_filter?: TableFilter;
  child_idx?: bigint;
  expr?: BoundExpression;
}

export interface BoundExpression {
  type: string;
  index?: bigint;
  value?: Constant;
  child?: BoundExpression;
  children?: BoundExpression[];
  left?: BoundExpression;
  right?: BoundExpression;
  input?: BoundExpression;
  lower?: BoundExpression;
  upper?: BoundExpression;
}

export interface TableScan {
  node: PlanNode;
  /** Those of the filters above it, in terms of its own columns. */
  conditions: BoundExpression[];
  /** Set if any so many of its rows will do. */
  limit: number | undefined;
}

/** The tables are empty while a query is planned, which must not make it leave them out. */
export const PLANNING_SETTINGS = {
  threads: '1',
  disabled_optimizers: 'statistics_propagation,late_materialization',
};

/** Undefined if DuckDB cannot show the plan. */
export async function scansOf(
  connection: DuckDBConnection,
  sql: string,
): Promise<TableScan[] | undefined> {
  const result = await connection.runAndReadAll(
    'SELECT json_serialize_plan($1::VARCHAR, optimize := true, skip_null := true)',
    [sql],
  );
  const [[text]] = result.getRowsJS() as [[string]];
  // These are not JSON, and no floating-point constant is used.
  const json = text.replaceAll(/(?<!\\)"value":(?:NaN|-?Infinity)/g, '"value":0.0');
  const { plans } = parse(json, null, (digits) =>
    isInteger(digits) ? BigInt(digits) : Number(digits),
  ) as { plans?: PlanNode[] };
  return plans?.flatMap((plan) => findScans(plan, [], undefined));
}

function findScans(
  node: PlanNode,
  conditions: BoundExpression[],
  limit: number | undefined,
): TableScan[] {
  const { type, children = [] } = node;
  if (node.function_data?.table !== undefined) {
    const isFiltered = (node.table_filters?.filters ?? []).length > 0;
    return [{ node, conditions, limit: isFiltered ? undefined : limit }];
  }
  const below = type === 'LOGICAL_PROJECTION' ? limit : limitOf(node);
  return children.flatMap((child) => findScans(child, conditionsBelow(node, conditions), below));
}

function conditionsBelow(node: PlanNode, above: BoundExpression[]): BoundExpression[] {
  const { type, expressions = [], projection_map: passed = [] } = node;
  if (type === 'LOGICAL_PROJECTION') return rebind(above, (index) => expressions[Number(index)]);
  if (type !== 'LOGICAL_FILTER') return [];
  const inputOf = (index: bigint): BoundExpression => ({
    type: 'BOUND_REF',
    index: passed[Number(index)] ?? index,
  });
  return [...rebind(above, inputOf), ...expressions];
}

/** Replaces each use of a column. */
function rebind<T>(part: T, inputOf: (index: bigint) => BoundExpression | undefined): T {
  if (typeof part !== 'object' || part === null) return part;
  if (Array.isArray(part)) return part.map((each: unknown) => rebind(each, inputOf)) as T;
  const { type, index } = part as Partial<BoundExpression>;
  if (type === 'BOUND_REF' && index !== undefined) return inputOf(index) as T;
  return Object.fromEntries(
    Object.entries(part).map(([key, each]) => [key, rebind(each, inputOf)]),
  ) as T;
}

function limitOf({ limit_val: limit, offset_val: offset }: PlanNode): number | undefined {
  const isConstant =
    limit?.type === 'CONSTANT_VALUE' && ['CONSTANT_VALUE', 'UNSET'].includes(offset?.type ?? '');
  return isConstant ? Number(limit.constant_integer + (offset?.constant_integer ?? 0n)) : undefined;
}
