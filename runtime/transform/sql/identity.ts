/**
 * The text that deduplication compares. It depends on no other record. Key files hold its hash, so for
 * integers, strings and declared types it must never change.
 */
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { FORMS } from '../../formats/forms.ts';
import { INDEX, internalSql, OFFSET, OP, RECORD, SLOT } from '../../model/rows.ts';
import { anyOf } from './exact-cast.ts';
import { canonicalText } from './inference.ts';
import { isPlainField, type KeyBindings, type KeyCase } from './key-bindings.ts';
import { originSql, type Spool, termName } from './metadata.ts';
import { Router } from './router.ts';
import { type FieldTerm, type Program, type Term, withInputs } from './terms.ts';

const NUMBER_TYPE = /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DECIMAL.*|FLOAT|DOUBLE)$/;

/** SQL over the routing's relation, which is null if a part of the key is. */
export function identityOf(
  { duplicateKey, hasEnvelope }: Program,
  router: Router,
  spool: Spool,
  bindings?: KeyBindings,
): string {
  const parts = duplicateKey.map((term) => {
    const cases = bindings?.get(term);
    if (!cases?.length) return `(${router.value(term).sql})::VARCHAR`;
    return isPlainField(term) ? fieldText(term, cases, spool) : computedText(term, cases, spool);
  });
  // One topic may hold the changes of many tables.
  const scope = hasEnvelope && parts.length > 0 ? [originSql(spool)] : [];
  return (
    [...scope, ...parts].map((text) => `to_json(${text})::VARCHAR`).join(" || ',' || ") ||
    'NULL::VARCHAR'
  );
}

/** A value that does not fit the type that the SQL wants of it is still a key, as its text. */
function fieldText(term: FieldTerm, cases: KeyCase[], spool: Spool): string {
  const text = canonicalText(internalSql(termName(term)));
  const typed = cases
    .filter(({ forms }) => forms.every((form) => form < FORMS.long))
    .filter(({ binding }) => binding.guesses.get(term)?.[0] !== 'string')
    .map(({ condition, binding }) => {
      const { sql, unfit = 'false' } = new Router(binding, spool, canonicalText).value(term);
      return `WHEN ${condition} AND NOT ${unfit} THEN (${sql})::VARCHAR`;
    });
  return typed.length > 0 ? `CASE ${typed.join(' ')} ELSE ${text} END` : text;
}

/** Each case has types of its own, and so a query of its own. */
function computedText(term: Term, cases: KeyCase[], spool: Spool): string {
  const terms = withInputs([term]);
  const row = `${RECORD}, ${INDEX}, ${OP}`;
  const select = ({ condition, binding, ofIntegers }: KeyCase): string => {
    const router = new Router(binding, spool, canonicalText);
    const unfit = anyOf(router.checksOf(term).map(({ fails }) => fails)) ?? 'false';
    const value = `(${router.value(term).sql})`;
    const text = formatNumber(value, binding.types.get(term), ofIntegers.types.get(term));
    const from = router.computeAll(terms, `(FROM ${spool.from} WHERE ${condition})`);
    return `SELECT ${row}, CASE WHEN NOT ${unfit} THEN ${text} END FROM ${from}`;
  };
  return `(SELECT text FROM (${cases.map(select).join(' UNION ALL ')}) AS keys(slot, at_offset, at_index, op, text)
    WHERE keys.slot = ${SLOT} AND at_offset = ${OFFSET} AND at_index = ${INDEX} AND keys.op = ${OP})`;
}

/** Equal numbers get one spelling: that of the type which integers give, where it holds them. */
function formatNumber(
  value: string,
  type: DuckDBType | undefined,
  usual: DuckDBType | undefined,
): string {
  const [from, to] = [String(type), String(usual)];
  if (from === to || !NUMBER_TYPE.test(from) || !NUMBER_TYPE.test(to)) return `${value}::VARCHAR`;
  const cast = `TRY_CAST(${value} AS ${to})`;
  const own =
    type?.typeId === DuckDBTypeId.DECIMAL && type.scale > 0
      ? `rtrim(rtrim(${value}::VARCHAR, '0'), '.')`
      : `${value}::VARCHAR`;
  return `CASE WHEN TRY_CAST(${cast} AS ${from}) = ${value} THEN ${cast}::VARCHAR ELSE ${own} END`;
}
