import { layOut } from '../../../runtime/spool/layout.ts';

/** The pages that a decoder makes of one record, or why it refuses it. */
export function outcome(decoderFor, wanted, bytes, refusesNull = false) {
  const fields = wanted.map(({ name, type }) => ({ name, layout: layOut(name, type) }));
  const notNull = refusesNull ? fields.slice(0, 1).map(({ layout }) => layout) : [];
  try {
    decoderFor({ fields, notNull, inferred: new Map() })(bytes, 0, bytes.length);
  } catch (error) {
    if (!error.reason) throw error;
    return error.reason;
  }
  // JSON has one NaN, where a double has many.
  const isNaN = ({ values }) =>
    values.length === 8 && Number.isNaN(values.view.getFloat64(0, true));
  return fields.flatMap(({ name, layout }) =>
    layout.columns.map((column) =>
      name === 'ratio' && isNaN(column) ? NaN : Buffer.concat(column.page()),
    ),
  );
}
