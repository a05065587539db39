/** `matches_list(text, 'name')`. */
import { BOOLEAN, type DuckDBConnection, DuckDBScalarFunction, VARCHAR } from '@duckdb/node-api';
import { didYouMean } from '../../../crds/nearest.ts';
import type { WordLists } from '../word-lists/word-lists.ts';
import { descendants, SqlError, type SyntaxNode } from './syntax-tree.ts';

const NAME = 'matches_list';

/** For every connection of the database. Null text matches nothing. */
export function registerMatchesList(connection: DuckDBConnection, lists: WordLists): void {
  connection.registerScalarFunction(
    DuckDBScalarFunction.create({
      name: NAME,
      parameterTypes: [VARCHAR, VARCHAR],
      returnType: BOOLEAN,
      specialHandling: true,
      mainFunction(_info, input, output) {
        const texts = input.getColumnVector(0);
        const name = String(input.getColumnVector(1).getItem(0));
        for (let row = 0; row < texts.itemCount; row++) {
          const text = texts.getItem(row);
          output.setItem(row, typeof text === 'string' && lists.isFoundIn(text, name));
        }
        output.flush();
      },
    }),
  );
}

/** @throws SqlError unless each call names one of the lists outright */
export function checkListNames(root: SyntaxNode, known: string[]): void {
  for (const { function_name: called, children } of descendants(root)) {
    if (called !== NAME) continue;
    const name = children?.at(-1)?.value?.value;
    if (typeof name !== 'string')
      throw new SqlError(`${NAME} takes some text, and then a list's name in single quotes`);
    if (!known.includes(name))
      throw new SqlError(`spec.wordLists has no list "${name}"${didYouMean(name, known)}`);
  }
}
