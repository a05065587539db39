import { expect, it } from 'vitest';
import type { Snapshot, TableMetadata } from '../../../iceberg/spec/metadata.ts';
import { newTableMetadata } from '../../../iceberg/spec/new-metadata.ts';
import { snapshotAsOf, type AsOf } from '../../../iceberg/table/scan.ts';
import { definition } from './samples.ts';

const snapshot = (id: number, parent?: bigint): Snapshot => ({
  'snapshot-id': BigInt(id),
  'parent-snapshot-id': parent,
  'sequence-number': id,
  'timestamp-ms': id * 1000,
  'manifest-list': '',
  summary: {},
});

const empty = newTableMetadata('file:///lake', definition());
/** Main went from 1 to 2 and was rolled back; a branch went from 1 to 3. */
const metadata: TableMetadata = {
  ...empty,
  snapshots: [snapshot(1), snapshot(2, 1n), snapshot(3, 1n)],
  refs: {
    main: { type: 'branch', 'snapshot-id': 1n },
    audit: { type: 'branch', 'snapshot-id': 3n },
  },
  'snapshot-log': [
    { 'timestamp-ms': 1000, 'snapshot-id': 1n },
    { 'timestamp-ms': 2000, 'snapshot-id': 2n },
    { 'timestamp-ms': 4000, 'snapshot-id': 1n },
  ],
};

it.each<[AsOf, bigint]>([
  [{}, 1n],
  [{ ref: 'audit' }, 3n],
  [{ snapshotId: 2n }, 2n],
  [{ time: new Date(1999) }, 1n],
  [{ time: new Date(2000) }, 2n],
  [{ time: new Date(4000) }, 1n],
  [{ ref: 'audit', time: new Date(2500) }, 1n],
  [{ ref: 'audit', time: new Date(3000) }, 3n],
])('finds %o', (asOf, id) => {
  expect(snapshotAsOf(metadata, asOf)?.['snapshot-id']).toBe(id);
});

it.each<[AsOf, string]>([
  [{ ref: 'constructor' }, 'no branch or tag constructor (it has main, audit)'],
  [{ snapshotId: 9n }, 'no snapshot 9'],
  [{ time: new Date(999) }, 'its history starts at 1970-01-01T00:00:01.000Z'],
  [{ time: new Date(NaN) }, 'not a date'],
])('refuses %o', (asOf, message) => {
  expect(() => snapshotAsOf(metadata, asOf)).toThrow(message);
});

it('finds nothing in an empty table', () => {
  expect(snapshotAsOf(empty, {})).toBeUndefined();
});
