import { fieldOf } from '../../formats/shapes.ts';
import { internal, WRITES } from '../../model/rows.ts';
import type { SinkType } from '../sink.ts';
import { refuseEmptyRow } from '../specs.ts';
import { FolderSink } from './folder-sink.ts';

export const PARQUET: SinkType = {
  isTwoPhase: true,

  traits: ({ parquet }) => ({
    operations: WRITES,
    takesRow: true,
    addedColumn: {
      // It comes last, and the files leave it out.
      column: { ...fieldOf(internal('partitionByTime'), 'timestamptz'), required: true },
      expression: parquet?.partitionByTime ?? '',
      at: ['parquet', 'partitionByTime'],
    },
    checkRow: refuseEmptyRow,
  }),

  describe: ({ warehouse }, { name, parquet }) =>
    `the folder ${warehouse === undefined ? (parquet?.path ?? '') : `${warehouse}/_sinks/${name}`}`,

  open: (options, indexes) => Promise.resolve([new FolderSink(options, indexes)]),

  audit: async (audit, indexes) => (await import('./audit.ts')).auditFolders(audit, indexes),
};
