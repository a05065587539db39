/** Decodes a pile into a spool that a plan's SQL can read. */
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import { EnvelopeColumns } from '../spool/record-columns.ts';
import { FieldColumns } from '../transform/table-buffer.ts';
import { bind, spoolContext } from '../checkpoint/verdicts.ts';
import { BadRecord } from '../model/bad-record.ts';
import { columnOf, layOut } from '../spool/layout.ts';
import { SpoolFile } from '../spool/spool-file.ts';
import type { Binding } from '../transform/sql/binder.ts';
import { internal, internalSql } from '../transform/sql/metadata.ts';
import { makePlan, type Plan } from '../transform/sql/plan.ts';
import { readSpool, type Spool } from '../transform/sql/routing.ts';
import { ProgramError, type Surroundings } from '../transform/sql/terms.ts';
import type { Pile, PiledChange } from '../schema/misfit-file.ts';
import type { Sitting } from '../schema/misfits.ts';

const ORIGIN_PARTS = ['database', 'schema', 'table'] as const;

export interface Decoding {
  bytesOf?: ((change: PiledChange) => Buffer) | undefined;
  /** Says what becomes of a change that cannot be decoded, by throwing or not. */
  onFault(fault: BadRecord, change: PiledChange): void;
}

/** The plan of the pile's sink alone. @throws ProgramError */
export async function planPile(
  { context }: Sitting,
  pile: Pile,
  surroundings: Surroundings,
  changes: Partial<PipelineSpec> = {},
): Promise<Plan> {
  const { spec } = context.pipeline;
  try {
    return await makePlan(
      context.engine,
      { ...spec, sinks: spec.sinks.slice(pile.sink, pile.sink + 1), ...changes },
      surroundings,
    );
  } catch (error) {
    if (!(error instanceof ProgramError)) throw error;
    throw new ProgramError(
      error.notes.map(({ at, message }) => ({
        at: at[1] === 'sinks' ? at.with(2, pile.sink) : at,
        message,
      })),
    );
  }
}

export async function spoolPile(
  sitting: Sitting,
  pile: Pile,
  plan: Plan,
  decoding: Decoding,
): Promise<{ spool: Spool; binding: Binding; path: string }> {
  const { connection, intake, context } = sitting;
  const uses = (name: string): boolean =>
    plan.program.terms.some((term) => term.kind === 'metadata' && term.name === `_${name}`);
  const [envelope, fields, turn] = [
    new EnvelopeColumns(false),
    new FieldColumns(plan.program),
    layOut(internal('turn'), 'long'),
  ];
  const origins = ORIGIN_PARTS.filter(uses).map((part) => ({
    part,
    layout: layOut(internal(part), 'string'),
  }));
  const file = new SpoolFile(sitting.newPath(), [
    ...envelope.layouts,
    ...fields.layouts,
    turn,
    ...origins.map(({ layout }) => layout),
  ]);
  try {
    await sitting.forEach(pile, (change) => {
      try {
        const bytes = decoding.bytesOf?.(change) ?? change.bytes;
        fields.decode(change.op, bytes, 0, bytes.length);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        file.revertRow();
        decoding.onFault(error, change);
        return;
      }
      envelope.addPlace(change.slot, change.offset, change.timestamp);
      columnOf(turn).add(0).putInt64(change.turn);
      for (const { part, layout } of origins) {
        const name = change.version.origin[part];
        if (name === undefined) columnOf(layout).addAbsent(0);
        else columnOf(layout).addLiteral(0, name);
      }
      file.keepRows(1);
    });
    file.finish();
  } finally {
    file.close();
  }
  const place = ['slot', 'offset'].map(internalSql).join(', ');
  const originals = `SELECT ${place}, ${['key', 'headers'].map(internalSql).join(', ')} FROM ${readSpool(intake.segments.map(({ records }) => records.path))}`;
  const from =
    uses('key') || uses('headers')
      ? `(FROM ${readSpool([file.path])} JOIN (${originals}) USING (${place}))`
      : readSpool([file.path]);
  return {
    spool: { from, ...spoolContext(intake, context) },
    binding: await bind(connection, plan, fields.evidence),
    path: file.path,
  };
}
