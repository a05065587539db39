/** DuckDB's own parse of a SELECT. Only the parts that Frazil looks at are typed. */
import type { DuckDBConnection } from '@duckdb/node-api';

export interface SyntaxNode {
  class?: string;
  type?: string;
  alias?: string;
  function_name?: string;
  column_names?: string[];
  children?: SyntaxNode[];
  value?: { value?: unknown; is_null?: boolean; type?: { id?: string } };
  left?: SyntaxNode;
  right?: SyntaxNode;
  case_checks?: { when_expr: SyntaxNode; then_expr: SyntaxNode }[];
  else_expr?: SyntaxNode;
  /** For a function; in `name.lower()` the column is parsed as its schema. */
  catalog?: string;
  schema?: string;
  lhs?: SyntaxNode;
  expr?: SyntaxNode;
  select_list?: SyntaxNode[];
  from_table?: SyntaxNode;
  catalog_name?: string;
  schema_name?: string;
  table_name?: string;
  at_clause?: object;
  /** In bytes. */
  query_location?: number;
}

interface Parse {
  error_message?: string;
  statements?: { node: SyntaxNode }[];
}

/** SQL that a user wrote cannot be run. */
export class SqlError extends Error {
  override readonly name = 'SqlError';
  readonly kind: 'UnknownFunction' | undefined;

  constructor(message: string, kind?: 'UnknownFunction') {
    super(message);
    this.kind = kind;
  }
}

export async function parseSelect(connection: DuckDBConnection, sql: string): Promise<SyntaxNode> {
  const result = await connection.runAndReadAll(
    'SELECT json_serialize_sql($1::VARCHAR, skip_null := true, skip_empty := true, skip_default := true)',
    [sql],
  );
  const [[text]] = result.getRowsJS() as [[string]];
  // DuckDB writes an overflowing constant as a bare Infinity; no constant's size matters here.
  const parse = JSON.parse(text.replaceAll('"value":Infinity', '"value":0')) as Parse;
  const [statement, ...others] = parse.statements ?? [];
  if (statement && others.length === 0) return statement.node;
  const message = parse.error_message ?? 'expected exactly one statement';
  throw new SqlError(/^Only SELECT/.test(message) ? 'only SELECT statements are allowed' : message);
}

/** As in `name.lower()`. */
export function isMethodCall(node: SyntaxNode): boolean {
  return node.class === 'FUNCTION' && node.schema !== undefined && node.schema !== 'main';
}

export function childNodes(node: SyntaxNode): SyntaxNode[] {
  const values: unknown[] = Object.values(node);
  return values.flat().filter((value) => typeof value === 'object' && value !== null);
}

export function descendants(node: SyntaxNode): SyntaxNode[] {
  return [node, ...childNodes(node).flatMap(descendants)];
}
