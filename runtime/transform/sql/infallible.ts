/** Tells the expressions that no record can make fail, which need no copy of the record kept. */
import { hasVariant, isPrimitive, type Type } from '../../../iceberg/spec/types.ts';
import { lower } from '../../model/rows.ts';
import { isCostly } from '../probe/costly.ts';
import type { SyntaxNode } from './syntax-tree.ts';
import type { ExpressionTerm, Term } from './terms.ts';

/** Values of one kind compare with no cast that could fail. */
type Kind = 'text' | 'whole' | 'truth';
type KindOf = (node: SyntaxNode | undefined) => Kind | undefined;

const KINDS = new Map<unknown, Kind>([
  ['string', 'text'],
  ['VARCHAR', 'text'],
  ['int', 'whole'],
  ['long', 'whole'],
  ['INTEGER', 'whole'],
  ['BIGINT', 'whole'],
  ['boolean', 'truth'],
]);

/** Of text alone. The two with tildes are LIKE and NOT LIKE. */
const FUNCTIONS = new Map<string | undefined, Kind>([
  ...['lower', 'upper', 'trim', 'lookup', 'hmac'].map((name) => [name, 'text'] as const),
  ['length', 'whole'],
  ...['contains', 'starts_with', 'ends_with', '~~', '!~~', 'matches_list'].map(
    (name) => [name, 'truth'] as const,
  ),
]);

export function isInfallible(term: Term): boolean {
  return kindOfTerm(term) !== undefined || typeOfTerm(term) !== undefined;
}

/** Of a field whose type is given, of its elements, and of their members. */
function typeOfTerm(term: Term | undefined): Type | undefined {
  if (term?.kind === 'field') return term.inferred || hasVariant(term.type) ? undefined : term.type;
  if (term?.kind === 'expression') return typeOfPath(term, term.expression.tree);
  const list = term?.kind === 'element' ? typeOfTerm(term.list) : undefined;
  return list && !isPrimitive(list) && list.type === 'list' ? list.element : undefined;
}

function typeOfPath({ inputs }: ExpressionTerm, node: SyntaxNode): Type | undefined {
  const [name = '', ...members] = (node.column_names ?? []).map(lower);
  return members.reduce(
    (type, member) =>
      type && !isPrimitive(type) && type.type === 'struct'
        ? type.fields.find((field) => lower(field.name) === member)?.type
        : undefined,
    typeOfTerm(inputs.get(name)),
  );
}

const known = new WeakMap<Term, Kind | undefined>();

function kindOfTerm(term: Term | undefined): Kind | undefined {
  if (term?.kind !== 'expression') return KINDS.get(typeOfTerm(term));
  const kindOf: KindOf = (node) => {
    const [name = '', ...members] = node?.column_names ?? [];
    if (node?.class !== 'COLUMN_REF') return node && kindOfNode(node, kindOf);
    return members.length === 0
      ? kindOfTerm(term.inputs.get(lower(name)))
      : KINDS.get(typeOfPath(term, node));
  };
  const { tree } = term.expression;
  if (!known.has(term)) known.set(term, isCostly(tree) ? undefined : kindOf(tree));
  return known.get(term);
}

function kindOfNode(node: SyntaxNode, kindOf: KindOf): Kind | undefined {
  const { children = [], case_checks: cases = [] } = node;
  const shared = (nodes: (SyntaxNode | undefined)[]): Kind | undefined => {
    const [first, ...others] = nodes.map(kindOf);
    return others.every((other) => other === first) ? first : undefined;
  };
  const truthOf = (nodes: (SyntaxNode | undefined)[]): Kind | undefined => shared(nodes) && 'truth';
  switch (node.class === 'OPERATOR' ? node.type : node.class) {
    case 'CONSTANT':
      return KINDS.get(node.value?.type?.id);
    case 'COMPARISON':
      return truthOf([node.left, node.right]);
    case 'COMPARE_IN':
    case 'COMPARE_NOT_IN':
    case 'OPERATOR_IS_NULL':
    case 'OPERATOR_IS_NOT_NULL':
      return truthOf(children);
    case 'CONJUNCTION':
    case 'OPERATOR_NOT':
      return shared(children) === 'truth' ? 'truth' : undefined;
    case 'FUNCTION':
      return node.schema === undefined && shared(children) === 'text'
        ? FUNCTIONS.get(node.function_name)
        : undefined;
    case 'CASE':
      return shared(cases.map((each) => each.when_expr)) === 'truth'
        ? shared([...cases.map((each) => each.then_expr), node.else_expr])
        : undefined;
    default:
      return undefined;
  }
}
