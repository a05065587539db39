import type { Rename } from './message.ts';

const MAX_STATEMENT_LENGTH = 65_536;
const TOKEN =
  /\/\*.*?(?:\*\/|$)|(?:--\s|#)[^\n]*|`(?:[^`]|``)*`|(['"])(?:\\.|(?!\1)[^\\])*\1|[\p{L}\p{N}_$]+|\S/gsu;

/** The columns that an ALTER TABLE gives new names, by CHANGE or by RENAME COLUMN. */
export function renamesIn(sql: string): Rename[] {
  const tokens = (sql.slice(0, MAX_STATEMENT_LENGTH).match(TOKEN) ?? []).filter(
    (token) => !/^(\/\*|--|#)/.test(token),
  );
  const is = (index: number, word: string): boolean => tokens[index]?.toUpperCase() === word;
  if (!is(0, 'ALTER')) return [];
  // Both words are reserved, so a name can be neither unless it is quoted.
  return tokens.flatMap((_, index): Rename[] => {
    const hasColumn = is(index + 1, 'COLUMN');
    const isRename = is(index, 'RENAME') && hasColumn;
    if (!isRename && !is(index, 'CHANGE')) return [];
    let at = index + (hasColumn ? 2 : 1);
    if (is(at, 'IF')) at += 2;
    const [from, to] = [unquoted(tokens[at]), unquoted(tokens[at + (isRename ? 2 : 1)])];
    return from.toLowerCase() === to.toLowerCase() ? [] : [[from, to]];
  });
}

function unquoted(token = ''): string {
  return /^[`"]/.test(token) ? token.slice(1, -1).replaceAll('``', '`') : token;
}
