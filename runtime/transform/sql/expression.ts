/** A user's expression: confined to one value computed from one record. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { checkCalls, type Named, readsAsText } from './calls.ts';
import {
  childNodes,
  descendants,
  isMethodCall,
  parseSelect,
  SqlError,
  type SyntaxNode,
} from './syntax-tree.ts';

/** A use of a name, such as `user.country`. */
export interface Reference {
  name: string;
  members: string[];
  /** It is only tested for null, which needs none of its contents. */
  nullTest: boolean;
  /** It is given to a function that reads any value as text. */
  isText?: boolean;
  /** It is compared with words that are no value of any other type. */
  isWord?: boolean;
}

export interface Expression {
  /** Safe to embed as an operand. */
  sql: string;
  tree: SyntaxNode;
  references: Reference[];
  /** Set if the expression is nothing but this name. */
  bareName: string | undefined;
  isNull: boolean;
}

const REFUSED = new Map([
  ['SUBQUERY', 'a subquery'],
  ['WINDOW', 'a window function'],
  ['STAR', '* or COLUMNS'],
  ['PARAMETER', 'a parameter'],
  ['POSITIONAL_REFERENCE', 'a column number'],
]);
const SELECT_PARTS = new Set(['type', 'select_list', 'from_table', 'aggregate_handling']);
/** The parser gives these functions as column names. */
const KEYWORDS = /^(?:current_(?:timestamp|date|time)|localtime(?:stamp)?)$/i;
const EQUALITIES = /^COMPARE_(?:EQUAL|NOTEQUAL|IN|NOT_IN)$/;
const WORD = /^\p{L}/u;
/** DuckDB casts these to a boolean, a double or a time. */
const OTHER_VALUES = /^(?:t|f|y|n|true|false|yes|no|nan|inf|infinity|epoch)\s*$/i;

export async function parseExpression(
  connection: DuckDBConnection,
  text: string,
  spec: Named = {},
): Promise<Expression> {
  // Parsing it bare rules out stray parentheses; parsing it enclosed rules out clauses and semicolons.
  const root = soleExpression(await parseSelect(connection, `SELECT ${text}`));
  const sql = `(${text}\n)`;
  soleExpression(await parseSelect(connection, `SELECT ${sql}`));

  for (const node of descendants(root)) {
    const refused = REFUSED.get(node.class ?? '');
    if (refused) throw new SqlError(`an expression sees one record, so it cannot use ${refused}`);
  }
  checkCalls(root, spec);
  const references = referencesIn(root);
  const isBare = root.column_names?.length === 1;
  return {
    sql,
    tree: root,
    references,
    bareName: isBare ? references[0]?.name : undefined,
    isNull: root.value?.is_null === true,
  };
}

function soleExpression(select: SyntaxNode): SyntaxNode {
  const [root, ...others] = select.select_list ?? [];
  const hasClauses =
    select.from_table?.type !== 'EMPTY' ||
    Object.keys(select).some((key) => !SELECT_PARTS.has(key));
  if (!root || others.length > 0 || root.alias !== undefined || hasClauses) {
    throw new SqlError('expected one SQL expression, and nothing after it');
  }
  return root;
}

/** The names in `a.b`, `a['b']` and `(a).b`. */
function pathOf(node: SyntaxNode | undefined): string[] | undefined {
  if (node?.column_names) return node.column_names;
  if (node?.type !== 'ARRAY_EXTRACT' && node?.type !== 'STRUCT_EXTRACT') return undefined;
  const [whole, member] = node.children ?? [];
  const path = pathOf(whole);
  return path && typeof member?.value?.value === 'string'
    ? [...path, member.value.value]
    : undefined;
}

function referenceTo([name, ...members]: string[], nullTest = false): Reference[] {
  return name === undefined || KEYWORDS.test(name) ? [] : [{ name, members, nullTest }];
}

function referencesIn(node: SyntaxNode): Reference[] {
  const path = pathOf(node);
  if (path) return referenceTo(path);
  const tested = /^OPERATOR_IS(?:_NOT)?_NULL$/.test(node.type ?? '') && pathOf(node.children?.[0]);
  if (tested) return referenceTo(tested, true);
  const compared = comparedWithWords(node);
  if (compared) return referenceTo(compared).map((reference) => ({ ...reference, isWord: true }));
  if (node.lhs && node.expr) return referencesInArrow(node.lhs, node.expr);

  const receiver = [node.catalog, node.schema].filter((name) => name !== undefined);
  const isMethod = isMethodCall(node);
  const read = readsAsText(node) && (isMethod ? receiver : pathOf(node.children?.[0]));
  if (read) return referenceTo(read).map((reference) => ({ ...reference, isText: true }));
  return [...(isMethod ? referenceTo(receiver) : []), ...childNodes(node).flatMap(referencesIn)];
}

/** The path in `event = 'view'` and `event IN ('view', 'click')`. */
function comparedWithWords(node: SyntaxNode): string[] | undefined {
  if (!EQUALITIES.test(node.type ?? '')) return undefined;
  const [first, ...others] = node.children ?? [node.left, node.right];
  const areWords = others.every((other) => {
    const text = other?.value?.value;
    return typeof text === 'string' && WORD.test(text) && !OTHER_VALUES.test(text);
  });
  return areWords ? pathOf(first) : undefined;
}

/** `x -> x + 1` is a lambda, but `payload -> 'id'` reads JSON: only a lambda uses its left side. */
function referencesInArrow(left: SyntaxNode, right: SyntaxNode): Reference[] {
  const inLeft = referencesIn(left);
  const inRight = referencesIn(right);
  const parameters = new Set(inLeft.map(({ name }) => name.toLowerCase()));
  const free = inRight.filter(({ name }) => !parameters.has(name.toLowerCase()));
  return free.length < inRight.length ? free : [...inLeft, ...inRight];
}
