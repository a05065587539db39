/** Holds a bulk decoder to the decoder that takes one record at a time. */
import { expect } from 'vitest';
import { transcodingDecoder } from '../../../runtime/formats/transcoding.ts';
import { UnusedFields } from '../../../runtime/formats/unused-fields.ts';
import { ValueDecoder } from '../../../runtime/formats/value-decoder.ts';
import { Sightings } from '../../../runtime/formats/sightings.ts';
import { BadRecord } from '../../../runtime/model/bad-record.ts';
import { layOut } from '../../../runtime/spool/layout.ts';

/** The records lie side by side, or between bytes that would complete one if a decoder strayed. */
export function batchOf(records, gap = '0"}]}') {
  const starts = [];
  let at = 0;
  for (const record of records) {
    starts.push(at);
    at += (record?.length ?? 0) + gap.length;
  }
  return {
    count: records.length,
    bytes: Buffer.concat(records.flatMap((record) => [record ?? Buffer.of(), Buffer.from(gap)])),
    values: { starts, lengths: records.map((record) => record?.length ?? -1) },
  };
}

/** The pages that the runs and the records between them make, and what became of each record. */
export function decodeAll(target, batch, runs, decode) {
  const columns = target.fields.flatMap(({ layout }) => layout.columns);
  const fates = [];
  for (const count of runs) {
    const start = batch.values.starts[fates.length];
    try {
      if (count === 0) decode(batch.bytes, start, start + batch.values.lengths[fates.length]);
      for (const each of [...columns, target.unused]) each.keep();
      fates.push(...(count === 0 ? ['alone'] : Array(count).fill('bulk')));
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      for (const each of [...columns, target.unused]) each.revert();
      fates.push('bad');
    }
  }
  columns.forEach(unifyNaNs);
  return {
    fates,
    unused: target.unused.take(),
    sightings: [...target.inferred.values()],
    pages: columns.map((column) => Buffer.concat(column.page()).toString('hex')),
  };
}

/** JSON has one NaN, where a double has many. */
function unifyNaNs({ element, values: { view, length } }) {
  for (let at = 0; element.type === 'DOUBLE' && at < length; at += 8)
    if (Number.isNaN(view.getFloat64(at, true))) view.setBigInt64(at, -1n);
}

/** Returns what became of each record in bulk. */
export function expectAlike(bulk, exact) {
  expect({ ...bulk, fates: bulk.fates.map((fate) => fate.replace('bulk', 'alone')) }).toEqual(
    exact,
  );
  return bulk.fates;
}

/** @param wanted fields, each of which may be `isRequired` or `isInferred` */
export function binaryFatesOf(schema, exactSchema, wanted, records) {
  const batch = batchOf(records, '\x02\x02\x02');
  const decodeBy = (runsOf) => {
    const fields = wanted.map((each) => ({
      ...each,
      layout: layOut(each.name, each.isInferred ? 'string' : each.type),
    }));
    const layoutsOf = (flag) => fields.filter((each) => each[flag]).map(({ layout }) => layout);
    const inferred = new Map(
      layoutsOf('isInferred').map(({ columns }) => [columns[0], new Sightings(false)]),
    );
    const target = {
      fields,
      inferred,
      notNull: layoutsOf('isRequired'),
      unused: new UnusedFields(),
    };
    return decodeAll(target, batch, runsOf(target), transcodingDecoder(exactSchema, target));
  };
  return expectAlike(
    decodeBy((target) => new ValueDecoder(target, target).bulkDecoderOf(schema)(batch, Infinity)),
    decodeBy(() => Array(batch.count).fill(0)),
  );
}
