/** The calls of Frazil's own functions in an expression. */
import { didYouMean } from '../../../crds/nearest.ts';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import type { LookupColumn } from '../reference-data.ts';
import { descendants, isMethodCall, SqlError, type SyntaxNode } from './syntax-tree.ts';

export type Named = Partial<Pick<PipelineSpec, 'wordLists' | 'lookups' | 'hmacKeys'>>;

/** Each takes a value, and then names: the first of something in this field of the spec. */
const SIGNATURES = new Map<
  unknown,
  { field: keyof Named; noun: string; names: number; usage: string }
>([
  [
    'matches_list',
    { field: 'wordLists', noun: 'list', names: 1, usage: "some text, and then a list's name" },
  ],
  [
    'lookup',
    {
      field: 'lookups',
      noun: 'table',
      names: 2,
      usage: "a value, and then a table's name and a column's",
    },
  ],
  ['hmac', { field: 'hmacKeys', noun: 'key', names: 1, usage: "a value, and then a key's name" }],
]);

/** @throws SqlError unless each call gives its names outright, and the spec has them */
export function checkCalls(root: SyntaxNode, spec: Named): void {
  for (const node of descendants(root)) {
    const signature = SIGNATURES.get(node.function_name);
    if (!signature) continue;
    const { field, noun, names, usage } = signature;
    const [name, ...others] = namesIn(node);
    if (name === undefined || others.length !== names - 1)
      throw new SqlError(`${node.function_name ?? ''} takes ${usage} in single quotes`);
    const known = (spec[field] ?? []).map((each) => each.name);
    if (!known.includes(name))
      throw new SqlError(`spec.${field} has no ${noun} "${name}"${didYouMean(name, known)}`);
  }
}

export function matchesList(root: SyntaxNode): boolean {
  return descendants(root).some((node) => node.function_name === 'matches_list');
}

export function lookupColumnsIn(root: SyntaxNode): LookupColumn[] {
  return descendants(root)
    .filter((node) => node.function_name === 'lookup')
    .map(namesIn)
    .map(([table = '', column = '']) => ({ table, column }));
}

/** Whether it is a call that reads its value as text, whatever that is. */
export function readsAsText({ function_name: name }: SyntaxNode): boolean {
  return name === 'lookup' || name === 'hmac';
}

/** Empty unless all that follows the value is text in quotes. In `email.hmac('pii')` the value is no argument. */
function namesIn(call: SyntaxNode): string[] {
  const given = (call.children ?? [])
    .slice(isMethodCall(call) ? 0 : 1)
    .map(({ value, alias }) => alias === undefined && value?.value);
  return given.every((name) => typeof name === 'string') ? given : [];
}
