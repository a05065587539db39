/** The syntax of `partitionBy` and `sortBy`. */
import { IcebergError } from '../iceberg/errors.ts';
import type { SortField, Transform } from '../iceberg/spec/metadata.ts';
import { didYouMean } from './nearest.ts';

export interface Term {
  column: string;
  transform: Transform;
}

export type SortTerm = Term & Pick<SortField, 'direction' | 'null-order'>;

const UNARY = ['identity', 'year', 'month', 'day', 'hour', 'void'] as const;
const TRANSFORMS = [...UNARY, 'bucket', 'truncate'];
const MAX_PARAMETER = 2 ** 31 - 1;

/**
 * YAML reads `[bucket(16, id)]` as two items, cut at the comma. This joins them again, and gives
 * each term the index of its first item.
 */
export function wholeTerms(items: string[]): Map<number, string> {
  const terms = new Map<number, string>();
  for (let index = 0; index < items.length; index++) {
    const [item = '', next = ''] = items.slice(index, index + 2);
    const cut = /^\w+\s*\([^()]*$/.test(item) && /^[^(]*\)/.test(next);
    terms.set(index, cut ? `${item}, ${next}` : item);
    if (cut) index++;
  }
  return terms;
}

export function parseTerm(text: string): Term {
  const [, written, inside] = /^(\w+)\s*\((.*)\)$/.exec(text.trim()) ?? [];
  if (written === undefined || inside === undefined) {
    return { column: unquote(text), transform: 'identity' };
  }
  // Spark writes days(ts).
  const name = written.toLowerCase().replace(/^(year|month|day|hour)s$/, '$1');
  if (name === 'bucket' || name === 'truncate') return withParameter(name, inside);
  const transform = UNARY.find((candidate) => candidate === name);
  if (transform) return { column: unquote(inside), transform };
  const hint = didYouMean(name, TRANSFORMS) || `; the transforms are ${TRANSFORMS.join(', ')}`;
  throw new IcebergError('Invalid', `unknown transform "${written}"${hint}`);
}

export function parseSortTerm(text: string): SortTerm {
  const suffix = /(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?\s*$/i.exec(text);
  const direction = suffix?.[1]?.toLowerCase() === 'desc' ? 'desc' : 'asc';
  const nulls = suffix?.[2]?.toLowerCase() ?? (direction === 'asc' ? 'first' : 'last');
  return {
    ...parseTerm(text.slice(0, suffix?.index)),
    direction,
    'null-order': nulls === 'first' ? 'nulls-first' : 'nulls-last',
  };
}

/** Spark puts the number first, and Trino puts it last. */
function withParameter(name: 'bucket' | 'truncate', inside: string): Term {
  const match =
    /^\s*(?<number>\d+)\s*,(?<column>.+)$/.exec(inside) ??
    /^(?<column>.+),\s*(?<number>\d+)\s*$/.exec(inside);
  const parameter = Number(match?.groups?.number);
  const column = match?.groups?.column;
  if (column === undefined || parameter < 1 || parameter > MAX_PARAMETER) {
    const needs = `a column and a number from 1 to ${MAX_PARAMETER}`;
    throw new IcebergError('Invalid', `${name} takes ${needs}, as in ${name}(16, id)`);
  }
  return { column: unquote(column), transform: `${name}[${parameter}]` };
}

function unquote(column: string): string {
  return column
    .trim()
    .replaceAll(/"((?:[^"]|"")+)"/g, (_, name: string) => name.replaceAll('""', '"'));
}
