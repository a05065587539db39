/** The two kinds of intake. */
import { sizeBytes } from '../../crds/units.ts';
import { ChangeSorter } from '../changes/sorter.ts';
import type { Context } from '../context.ts';
import type { BulkDecoder } from '../formats/decoder.ts';
import { isTransient } from '../health/retrier.ts';
import type { Column } from '../spool/column.ts';
import { columnOf } from '../spool/layout.ts';
import { FieldColumns } from '../transform/table-buffer.ts';
import { Intake } from '../buffer/checkpoint-buffer.ts';
import type { Planner, TablePlan } from '../buffer/planner.ts';

/** Each record is one row, decoded at once by a plan that was made beforehand. */
export class PlannedColumns extends FieldColumns {
  readonly plan: TablePlan;
  readonly addRuns: BulkDecoder | undefined;
  readonly runsNeedOriginals: boolean;
  readonly #watched: Column[] | undefined;

  constructor(plan: TablePlan, { format }: Context) {
    super(plan.program, format);
    this.plan = plan;
    const watched = plan.onlyIfNullIn?.map((term) => this.layoutOf(term));
    this.#watched = watched?.map((layout) => columnOf(layout));
    this.addRuns = this.bulkDecoder(format, watched ?? []);
    this.runsNeedOriginals = !watched;
  }

  needsOriginal(): boolean {
    return this.#watched?.some((column) => column.endsInNull) ?? true;
  }
}

export type RowIntake = Intake<PlannedColumns>;
export type ChangeIntake = Intake<ChangeSorter>;
export type AnyIntake = RowIntake | ChangeIntake;

export function hasRows(intake: AnyIntake): intake is RowIntake {
  return intake.contents instanceof PlannedColumns;
}

export async function openIntake(context: Context, planner: Planner): Promise<AnyIntake> {
  const {
    engine: { directory },
    pipeline: { spec },
    targets,
    sinks,
    retrier,
    changes,
  } = context;
  const options = { directory, maxRecordBytes: sizeBytes(spec.source.maxRecordSize) };
  if (changes)
    return new Intake(new ChangeSorter(context, changes), { ...options, keepsOriginals: true });

  // The tables are looked at first, or records would be decoded without a column that was added
  // since the last commit. In an outage the last look has to do.
  const excuse = (error: unknown): void => {
    if (!isTransient(error)) throw error;
  };
  await Promise.all([targets.refresh().catch(excuse), sinks.refresh().catch(excuse)]);
  const plan = await retrier.run('planning', () => planner.current());
  return new Intake(new PlannedColumns(plan, context), {
    ...options,
    keepsOriginals: plan.keepsOriginals,
  });
}
