import fc from 'fast-check';
import { expect, it } from 'vitest';
import { dataFileFromJson, dataFileToJson } from '../../../iceberg/spec/data-file-json.ts';
import { dataFile } from '../manifest/arbitraries.ts';

const STORED = {
  content: 'data',
  path: 's3://lake/t/data/a.parquet',
  format: 'PARQUET',
  specId: 1,
  partition: [
    null,
    true,
    'a',
    1.5,
    { float: '-0' },
    { long: '9007199254740993' },
    { bytes: '/w==' },
  ],
  recordCount: 2,
  sizeInBytes: 3,
  columnSizes: { 1: 4 },
  valueCounts: { 1: 2 },
  nullValueCounts: { 1: 0 },
  nanValueCounts: {},
  lowerBounds: { 1: 'AQ==' },
  upperBounds: { 1: 'Ag==' },
  splitOffsets: [4],
  sortOrderId: 0,
};

it('loses nothing through plain JSON', () => {
  fc.assert(
    fc.property(dataFile, (file) => {
      expect(dataFileFromJson(JSON.parse(JSON.stringify(dataFileToJson(file))))).toEqual(file);
    }),
  );
});

it('keeps the form that stored checkpoints have', () => {
  const file = dataFileFromJson(STORED);
  expect(file.partition).toEqual([null, true, 'a', 1.5, -0, 9007199254740993n, Buffer.of(255)]);
  expect(file.upperBounds).toEqual(new Map([[1, Buffer.of(2)]]));
  expect(dataFileToJson(file)).toStrictEqual(STORED);
});

it('names the field that is wrong', () => {
  expect(() => dataFileFromJson({ ...STORED, recordCount: '2' })).toThrow(/recordCount/);
  expect(() => dataFileFromJson({ ...STORED, partition: [{ long: 'x' }] })).toThrow(/partition.0/);
});
