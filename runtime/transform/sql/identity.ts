/**
 * The text that deduplication compares. It depends on no other record. Key files hold its hash, so for
 * integers, strings and declared types it must never change.
 */
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { FORMS } from '../../formats/forms.ts';
import { type CheckpointContext, internalSql, termName } from './metadata.ts';
import { anyOf } from './exact-cast.ts';
import { canonicalText } from './inference.ts';
import { isPlainField, type KeyBindings, type KeyCase } from './key-bindings.ts';
import { Router } from './router.ts';
import { type FieldTerm, type Term, withInputs } from './terms.ts';

interface Spool {
  from: string;
  context: CheckpointContext;
}

const NUMBER_TYPE = /^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DECIMAL.*|FLOAT|DOUBLE)$/;

/** SQL over the routing's relation, which is null if a part of the key is. */
export function identityOf(
  key: Term[],
  router: Router,
  spool: Spool,
  bindings?: KeyBindings,
): string {
  const parts = key.map((term) => {
    const cases = bindings?.get(term);
    if (!cases?.length) return `(${router.value(term).sql})::VARCHAR`;
    return isPlainField(term) ? fieldText(term, cases, spool) : computedText(term, cases, spool);
  });
  return parts.map((text) => `to_json(${text})::VARCHAR`).join(" || ',' || ") || 'NULL::VARCHAR';
}

/** A value that does not fit the type that the SQL wants of it is still a key, as its text. */
function fieldText(term: FieldTerm, cases: KeyCase[], { context }: Spool): string {
  const text = canonicalText(internalSql(termName(term)));
  const typed = cases
    .filter(({ forms }) => forms.every((form) => form < FORMS.long))
    .filter(({ binding }) => binding.guesses.get(term)?.[0] !== 'string')
    .map(({ condition, binding }) => {
      const { sql, unfit = 'false' } = new Router(binding, context, canonicalText).value(term);
      return `WHEN ${condition} AND NOT ${unfit} THEN (${sql})::VARCHAR`;
    });
  return typed.length > 0 ? `CASE ${typed.join(' ')} ELSE ${text} END` : text;
}

/** Each case has types of its own, and so a query of its own. */
function computedText(term: Term, cases: KeyCase[], spool: Spool): string {
  const terms = withInputs([term]);
  const [slot, offset] = [internalSql('slot'), internalSql('offset')];
  const select = ({ condition, binding, ofIntegers }: KeyCase): string => {
    const router = new Router(binding, spool.context, canonicalText);
    const unfit = anyOf(router.checksOf(term).map(({ fails }) => fails)) ?? 'false';
    const value = `(${router.value(term).sql})`;
    const text = spell(value, binding.types.get(term), ofIntegers.types.get(term));
    const from = router.compute(terms, `(FROM ${spool.from} WHERE ${condition})`);
    return `SELECT ${slot}, ${offset}, CASE WHEN NOT ${unfit} THEN ${text} END FROM ${from}`;
  };
  return `(SELECT text FROM (${cases.map(select).join(' UNION ALL ')}) AS keys(slot, at_offset, text)
    WHERE keys.slot = ${slot} AND keys.at_offset = ${offset})`;
}

/** Equal numbers get one spelling: that of the type which integers give, where it holds them. */
function spell(value: string, type: DuckDBType | undefined, usual: DuckDBType | undefined): string {
  const [from, to] = [String(type), String(usual)];
  if (from === to || !NUMBER_TYPE.test(from) || !NUMBER_TYPE.test(to)) return `${value}::VARCHAR`;
  const cast = `TRY_CAST(${value} AS ${to})`;
  const own =
    type?.typeId === DuckDBTypeId.DECIMAL && type.scale > 0
      ? `rtrim(rtrim(${value}::VARCHAR, '0'), '.')`
      : `${value}::VARCHAR`;
  return `CASE WHEN TRY_CAST(${cast} AS ${from}) = ${value} THEN ${cast}::VARCHAR ELSE ${own} END`;
}
