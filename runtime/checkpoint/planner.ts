import { isDeepStrictEqual } from 'node:util';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import type { Schema } from '../../iceberg/spec/types.ts';
import type { Context } from '../context.ts';
import { makePlan, type Plan } from '../sql/plan.ts';

/** A plan, with the state of each sink's table that it was made for. */
export interface TablePlan extends Plan {
  tables: Table[];
}

/** Keeps the plan in step with the targets, whose schemas other engines may change. */
export class Planner {
  readonly #context: Pick<Context, 'engine' | 'pipeline' | 'targets'>;
  #last: { schemas: Schema[]; plan: Plan } | undefined;

  constructor(context: Pick<Context, 'engine' | 'pipeline' | 'targets'>) {
    this.#context = context;
  }

  /** @throws ProgramError */
  async current(): Promise<TablePlan> {
    const { engine, pipeline, targets } = this.#context;
    const tables = targets.bySink.map(({ table }) => table);
    const schemas = tables.map(({ metadata }) => currentSchema(metadata));
    if (!this.#last || !isDeepStrictEqual(this.#last.schemas, schemas)) {
      this.#last = { schemas, plan: await makePlan(engine, pipeline.spec, schemas) };
    }
    return { ...this.#last.plan, tables };
  }
}
