import { rm } from 'node:fs/promises';
import type { Field } from '../../iceberg/spec/types.ts';
import { TURN } from '../checkpoint/judgement.ts';
import { mergeFields } from '../formats/shapes.ts';
import { unwantedRows } from '../transform/sql/routing.ts';
import { ProgramError } from '../transform/sql/terms.ts';
import { planPile, spoolPile } from './pile-spool.ts';
import type { Pile } from '../schema/misfit-file.ts';
import type { Sitting } from '../schema/misfits.ts';

/** Rules out the changes that the conditions turn away, so that they neither make nor shape a table. */
export async function sift(sitting: Sitting, pile: Pile, columns: Field[]): Promise<void> {
  const { transform, sinks } = sitting.context.pipeline.spec;
  if ((transform.filter ?? sinks[pile.sink]?.when) === undefined) return;
  const fields = pile.versions.reduce(
    (all, { declared }) => mergeFields(all, declared?.fields ?? []),
    columns,
  );
  const plan = await planPile(
    sitting,
    pile,
    { columns: [[]], shape: { fields, isLoose: true } },
    { eventTime: undefined },
  ).catch((error: unknown) => {
    // The plan for the table will say what is wrong.
    if (!(error instanceof ProgramError)) throw error;
  });
  if (!plan) return;
  const { spool, binding, path } = await spoolPile(sitting, pile, plan, {
    onFault: () => undefined,
  });
  const result = await sitting.connection.run(
    `SELECT ${TURN}::INTEGER FROM ${unwantedRows(plan.program, binding, spool)}`,
  );
  for await (const rows of result.yieldRows())
    for (const [turn] of rows) sitting.ruleOut(turn as number);
  await rm(path);
}
