import { isDeepStrictEqual } from 'node:util';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import type { Context } from '../context.ts';
import { NO_SHAPE, type RecordShape } from '../formats/encoding.ts';
import { makePlan, type Plan } from '../transform/sql/plan.ts';
import { rowNames } from '../transform/sql/row.ts';
import { ProgramError, type Surroundings } from '../transform/sql/terms.ts';
import { primaryKeyOf } from '../transform/sql/upserts.ts';

/** A plan, with the state of the tables and of the format that it was made for. */
export interface TablePlan extends Plan {
  tables: (Table | undefined)[];
  shape: RecordShape | undefined;
}

type PlanContext = Pick<Context, 'engine' | 'pipeline' | 'targets' | 'sinks' | 'format' | 'log'>;

/** Keeps the plan in step with the sinks' tables and the records' schemas, which others may change. */
export class Planner {
  readonly #context: PlanContext;
  #last: { surroundings: Surroundings; plan: Plan; fitting: RecordShape } | undefined;

  constructor(context: PlanContext) {
    this.#context = context;
  }

  /**
   * Creates the ClickHouse tables that are missing, since only a plan knows their columns.
   * @throws ProgramError
   */
  async current(): Promise<TablePlan> {
    const { targets, sinks, format } = this.#context;
    const tables = targets.bySink.map((target) => target?.table);
    const { shape } = format;
    let plan = await this.#planFor(tables, shape ?? NO_SHAPE);
    if (await sinks.createTables(plan.program))
      plan = await this.#planFor(tables, shape ?? NO_SHAPE);
    return { ...plan, tables, shape };
  }

  async #planFor(tables: TablePlan['tables'], shape: RecordShape): Promise<Plan> {
    const { engine, pipeline, log } = this.#context;
    const surroundings = this.#surroundings(tables, shape);
    const last = this.#last;
    if (last && isDeepStrictEqual(last.surroundings, surroundings)) return last.plan;
    try {
      this.#last = {
        surroundings,
        plan: await makePlan(engine, pipeline.spec, surroundings),
        fitting: shape,
      };
    } catch (error) {
      if (!(error instanceof ProgramError) || !last || last.fitting === shape) throw error;
      // One producer's stray schema must not stop the records of all the others.
      const plan = await makePlan(engine, pipeline.spec, this.#surroundings(tables, last.fitting));
      this.#last = { surroundings, plan, fitting: last.fitting };
      log.warn(
        { error: error.message },
        'a new schema does not suit the spec; reading its records by the types of before',
      );
    }
    return this.#last.plan;
  }

  #surroundings(tables: TablePlan['tables'], shape: RecordShape): Surroundings {
    const {
      pipeline: { spec },
      sinks,
    } = this.#context;
    const stored = tables.map((table) => table && currentSchema(table.metadata).fields);
    const columns = spec.sinks.map((sink, index) => {
      const table = sinks.clickHouse.get(index);
      return table
        ? table.columnsFor(rowNames(spec, sink, { columns: stored, shape }), shape.isLoose)
        : stored[index];
    });
    return {
      columns,
      keys: tables.map((table) => table && primaryKeyOf(currentSchema(table.metadata))),
      shape,
    };
  }
}
