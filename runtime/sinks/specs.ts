/** What kinds of sink share in reading their specs. */
import type { SinkKind, SinkSpec } from '../../crds/pipeline-sinks.ts';
import type { FieldPath } from '../../crds/problems.ts';
import type { Subject } from '../config/options.ts';
import type { SinkColumn } from '../model/rows.ts';

export const LIST_FIELDS = "list the record's fields in source.columns";

/** One kind's settings, with the sink that has them. */
export type SpecOf<Kind extends SinkKind> = NonNullable<SinkSpec[Kind]> & {
  index: number;
  sink: SinkSpec;
};

export function specsOf<Kind extends SinkKind>(
  { pipeline }: Subject,
  indexes: number[],
  kind: Kind,
): SpecOf<Kind>[] {
  return pipeline.spec.sinks.flatMap((sink, index) => {
    const own = sink[kind];
    return own && indexes.includes(index) ? [{ ...own, index, sink }] : [];
  });
}

export function refuseEmptyRow(
  columns: SinkColumn[],
): { at: FieldPath; message: string } | undefined {
  const message = `the sink's rows would have no column; ${LIST_FIELDS}`;
  return columns.length === 0 ? { at: [], message } : undefined;
}
