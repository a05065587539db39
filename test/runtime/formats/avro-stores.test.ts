import avro from 'avsc';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileAvro } from '../../../runtime/formats/avro/schema.ts';
import { transcodingDecoder } from '../../../runtime/formats/transcoding.ts';
import { outcome } from './outcome.ts';

const whole = fc.oneof(fc.integer(), fc.integer({ min: -(2 ** 52), max: 2 ** 52 }));
const time = (unit) => ({ type: 'long', logicalType: `timestamp-${unit}` });
const FIELDS = {
  text: ['string', fc.string({ unit: 'grapheme' })],
  maybe: [['null', 'string'], fc.option(fc.string())],
  flag: ['boolean', fc.boolean()],
  small: ['int', fc.integer()],
  large: [['long', 'null'], fc.option(whole)],
  ratio: ['double', fc.double({ noNaN: true })],
  millis: [time('millis'), fc.integer({ min: -1e13, max: 1e13 })],
  micros: [time('micros'), whole],
  kind: [{ type: 'enum', name: 'Kind', symbols: ['A', 'B'] }, fc.constantFrom('A', 'B')],
  tags: [{ type: 'array', items: 'int' }, fc.array(fc.integer())],
};
const entries = Object.entries(FIELDS);
const schema = {
  type: 'record',
  name: 'R',
  fields: entries.map(([name, [type]]) => ({ name, type })),
};
const [type, compiled] = [avro.Type.forSchema(schema), compileAvro(JSON.stringify(schema))];

test('Avro stored directly gives what it gives by way of JSON, damaged or not', () => {
  const records = fc.record(
    Object.fromEntries(entries.map(([name, [, values]]) => [name, values])),
  );
  const wanted = fc.subarray([...compiled.fields, { name: 'absent', type: 'int' }]);
  const damage = fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 });
  fc.assert(
    fc.property(records, wanted, damage, (record, fields, edit) => {
      const bytes = type.toBuffer(record);
      if (edit) bytes[edit[0] % bytes.length] = edit[1];
      const exact = outcome((target) => transcodingDecoder(compiled, target), fields, bytes);
      expect(outcome(compiled.decoder, fields, bytes)).toEqual(exact);
      if (!edit) expect(exact).toBeInstanceOf(Array);
    }),
    { numRuns: 2000 },
  );
});
