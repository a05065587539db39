/** Parses YAML into values that can say where in the file each of their fields was written. */
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  visit,
} from 'yaml';
import type { Document, ErrorCode, Node, YAMLMap } from 'yaml';
import { indexesAt, textAt, valueAt } from './plain-data.ts';
import { formatPath } from './problems.ts';
import type { FieldPath, Problem } from './problems.ts';
import { COMMA_HINT } from './validate.ts';
import type { Finding } from './validate.ts';

const MAX_ALIASES = 1000;

/** The library's own messages quote the text at fault, which may be part of a password. */
const SYNTAX_MESSAGES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'unknown escape in double quotes; use single quotes, or double the backslash',
  BAD_INDENT: 'the indentation is wrong here, or a bracket before this is not closed',
  BAD_SCALAR_START: 'a value that starts with this character needs quotes',
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation; a value that holds ": " needs quotes',
  BLOCK_IN_FLOW: `check the brackets; ${COMMA_HINT}, as does one that holds ": "`,
  MISSING_CHAR: 'a closing quote or bracket, a comma, a colon or a space is missing',
  MULTILINE_IMPLICIT_KEY: 'check the indentation, and that each key has ": " after it',
  NON_STRING_KEY: 'a key must be plain text; is this a template that was not filled in?',
  RESOURCE_EXHAUSTION: 'this is nested too deeply',
  TAB_AS_INDENT: 'indent with spaces, not tabs',
  TAG_RESOLVE_FAILED: 'a value that starts with "!" needs quotes',
};
const UNEXPECTED = 'unexpected text; a value that holds quotes, brackets or ": " needs quotes';

/** One resource as it was written. */
export interface Written {
  value: unknown;
  place: (finding: Finding) => Problem;
}

/** Gives each document, or each item of a `List`; one with a syntax error gives a problem instead. */
export function readDocuments(file: string, text: string, problems: Problem[]): Written[] {
  const lineCounter = new LineCounter();
  const problemAt = (offset: number, field: string, message: string): Problem => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col, field, message };
  };
  // The library's check for repeated keys takes quadratic time, so `keyFault` makes it instead.
  const options = {
    lineCounter,
    merge: true,
    stringKeys: true,
    uniqueKeys: false,
    prettyErrors: false,
  };

  return parseAllDocuments(text, options).flatMap((document) => {
    const read = toValue(document);
    if ('fault' in read) {
      problems.push(problemAt(read.offset, '', `invalid YAML: ${read.fault}`));
      return [];
    }
    return resourcePaths(read.value).map((base) => ({
      value: valueAt(read.value, base),
      place: ({ path, message, inKey }) =>
        problemAt(offsetOf(document, [...base, ...path], inKey), formatPath(path), message),
    }));
  });
}

function resourcePaths(value: unknown): FieldPath[] {
  if (value === null) return [];
  const isList = textAt(value, ['kind']) === 'List' && Array.isArray(valueAt(value, ['items']));
  return isList ? indexesAt(value, ['items']).map((index) => ['items', index]) : [[]];
}

interface Fault {
  fault: string;
  offset: number;
}

function toValue(document: Document.Parsed): { value: unknown } | Fault {
  // Only the first error: those after it mostly follow from it.
  const error =
    document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
  if (error) return { fault: SYNTAX_MESSAGES[error.code] ?? UNEXPECTED, offset: error.pos[0] };
  try {
    return nodeFault(document) ?? { value: document.toJS({ maxAliasCount: MAX_ALIASES }) };
  } catch {
    const fault = `aliases expand more than ${MAX_ALIASES} times, or "<<" merges what is not a mapping`;
    return { fault, offset: document.range[0] };
  }
}

function nodeFault(document: Document.Parsed): Fault | undefined {
  const anchors = new Set<string>();
  let found: Fault | undefined;
  visit(document, {
    Node(_, node) {
      if (isMap(node)) found ??= keyFault(node);
      if (isAlias(node) && !anchors.has(node.source)) {
        const fault = 'no anchor has this name; a value that starts with "*" needs quotes';
        found ??= { fault, offset: startOf(node) };
      }
      if (node.anchor) anchors.add(node.anchor);
    },
  });
  return found;
}

function keyFault(map: YAMLMap): Fault | undefined {
  const seen = new Set<unknown>();
  for (const key of map.items.map((pair) => pair.key).filter(isScalar)) {
    const offset = startOf(key);
    if (seen.has(key.value)) return { fault: 'this key appears twice in one mapping', offset };
    // Validation would drop it without a word.
    if (key.value === '__proto__') return { fault: 'this name cannot be a key', offset };
    seen.add(key.value);
  }
  return undefined;
}

function startOf(node: Node): number {
  return node.range?.[0] ?? 0;
}

/** A scalar is placed at its value, a collection at its key, and what is absent at its parent. */
function offsetOf(document: Document.Parsed, path: FieldPath, inKey = false): number {
  let node: unknown = document.contents;
  let offset = document.contents ? startOf(document.contents) : 0;
  for (const step of path) {
    const child = childOf(document, node, step);
    if (!child) return offset;
    offset = startOf(child.label);
    node = child.value;
  }
  return isScalar(node) && node.value !== null && !inKey ? startOf(node) : offset;
}

function childOf(
  document: Document.Parsed,
  parent: unknown,
  step: string | number,
): { label: Node; value: unknown } | undefined {
  const node = isAlias(parent) ? parent.resolve(document) : parent;
  if (isSeq(node)) {
    const item = node.items[Number(step)];
    return isNode(item) ? { label: item, value: item } : undefined;
  }
  const pair = isMap(node)
    ? node.items.find(({ key }) => isScalar(key) && key.value === step)
    : undefined;
  return isNode(pair?.key) ? { label: pair.key, value: pair.value } : undefined;
}
