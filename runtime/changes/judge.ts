/** Judges each pile by its own table, and each message by all its changes. */
import { rm } from 'node:fs/promises';
import type { DuckDBConnection } from '@duckdb/node-api';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import type { ChangeIntake } from '../checkpoint/intakes.ts';
import { type Judgement, type Load, OP, TURN } from '../checkpoint/judgement.ts';
import { Verdicts } from '../checkpoint/verdicts.ts';
import type { Context } from '../context.ts';
import { BadRecord } from '../model/bad-record.ts';
import { stopClock } from '../transform/sql/clock.ts';
import { internalSql, OPS } from '../transform/sql/metadata.ts';
import { FAULT, readSpool, routeSpool, type Routing, selectRows } from '../transform/sql/routing.ts';
import { storedRouting, storeRouting } from '../transform/sql/stored-routing.ts';
import { ProgramError } from '../transform/sql/terms.ts';
import { Destinations } from '../sinks/iceberg/dynamic-tables.ts';
import { planPile, spoolPile } from './pile-spool.ts';
import type { Pile } from '../schema/misfit-file.ts';
import { Sitting } from '../schema/misfits.ts';

const PLACE = ['slot', 'offset'].map(internalSql).join(', ');
const [REASON, DETAIL, TIME, LATE, SINKS] = ['reason', 'detail', 'time', 'late', 'sinks'].map(
  internalSql,
) as [string, string, string, string, string];

export async function judgeChanges(
  context: Context,
  connection: DuckDBConnection,
  intake: ChangeIntake,
): Promise<Judgement> {
  const sitting = new Sitting(context, connection, intake);
  const destinations = new Destinations(sitting);
  const loads = new Map<unknown, Load>();
  try {
    await context.targets.refresh();
    await stopClock(connection, new Date());
    await connection.run(
      `CREATE TEMPORARY TABLE judged (${internalSql('slot')} INTEGER, ${internalSql('offset')} BIGINT, ${SINKS} UBIGINT, ${REASON} VARCHAR, ${DETAIL} VARCHAR, ${TIME} TIMESTAMPTZ, ${LATE} BOOLEAN)`,
    );
    for (const pile of intake.contents.piles) {
      const load = await judgePile(sitting, destinations, pile).catch((error: unknown) =>
        refusePile(sitting, pile, error),
      );
      const other = loads.get(load?.target);
      if (load)
        loads.set(
          load.target,
          other
            ? {
                ...other,
                sinks: [...other.sinks, pile.sink],
                query: `${other.query} UNION ALL ${load.query}`,
              }
            : load,
        );
    }
    await destinations.checkLedger();
    sitting.faults.finish();
  } finally {
    sitting.faults.close();
  }
  await connection.run(
    `CREATE TEMPORARY TABLE failed AS SELECT ${PLACE}, 1 AS ${FAULT}, unnest(min(struct_pack(${REASON}, ${DETAIL})))
     FROM (SELECT ${PLACE}, ${REASON}, ${DETAIL} FROM judged WHERE ${REASON} IS NOT NULL UNION ALL FROM ${readSpool([sitting.faults.path])}) GROUP BY ${PLACE}`,
  );
  return {
    verdicts: new Verdicts(intake, intake.segments, routeMessages(sitting)),
    loads: [...loads.values()],
    newTables: destinations.newTables,
  };
}

async function judgePile(
  sitting: Sitting,
  destinations: Destinations,
  pile: Pile,
): Promise<Load | undefined> {
  const settled = await destinations.settle(pile);
  if (!settled) return undefined;
  const { target, table, key, sourceFields, decoding } = settled;
  const plan = await planPile(sitting, pile, {
    columns: [currentSchema(table.metadata).fields],
    keys: [key],
    shape: { fields: sourceFields, isLoose: true },
  });
  const { spool, binding, path } = await spoolPile(sitting, pile, plan, decoding);
  // The originals are in the intake's own spool.
  const routing = { ...routeSpool(plan.program, binding, spool), canFail: false };
  const storedPath = sitting.newPath();
  await storeRouting(sitting.connection, routing, storedPath, ['turn']);
  await rm(path);

  const stored = storedRouting(routing, [storedPath]);
  const { relation, sinks, reason, detail, eventTime, late } = stored;
  await sitting.connection.run(
    `INSERT INTO judged SELECT ${PLACE}, ${sinks[0]?.takes ?? 'false'}::UBIGINT * ${2n ** BigInt(pile.sink)}, ${reason}, ${detail}, CASE WHEN ${OP} = ${OPS.write} THEN ${eventTime} END, ${late} FROM ${relation}`,
  );
  const whole = { ...stored, relation: `(FROM ${relation} ANTI JOIN failed USING (${PLACE}))` };
  return {
    target,
    table,
    sinks: [pile.sink],
    query: selectRows(whole, 0, [OP, TURN]),
    upsert: plan.program.sinks[0]?.upsert,
  };
}

/** A dynamic table that cannot be written must not stop the others. */
async function refusePile(sitting: Sitting, pile: Pile, error: unknown): Promise<undefined> {
  const isMisfit = error instanceof ProgramError && pile.name !== '';
  const fault = isMisfit
    ? new BadRecord('NoTable', `the sink does not suit ${pile.name}: ${error.message}`)
    : error;
  if (!(fault instanceof BadRecord)) throw fault;
  await sitting.refuseAll(pile, fault);
  return undefined;
}

function routeMessages({ intake, context }: Sitting): Routing {
  const originals = readSpool(intake.segments.map(({ records }) => records.path));
  const taken = `SELECT ${PLACE}, bit_or(${SINKS}) AS ${SINKS}, max(${TIME}) AS ${TIME}, bool_or(${LATE}) AS ${LATE} FROM judged GROUP BY ALL`;
  return {
    relation: `(FROM ${originals} LEFT JOIN failed USING (${PLACE}) LEFT JOIN (${taken}) USING (${PLACE}))`,
    sinks: context.pipeline.spec.sinks.map((_, index) => ({
      takes: `(${FAULT} IS NULL AND coalesce((${SINKS} >> ${index}) & 1 = 1, false))`,
      columns: [],
    })),
    eventTime: TIME,
    late: `coalesce(${LATE}, false)`,
    op: String(OPS.write),
    identity: 'NULL',
    duplicate: 'false',
    reason: REASON,
    detail: DETAIL,
    canFail: true,
  };
}
