import avro from 'avsc';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AvroReader, malformed } from '../../../runtime/formats/avro/reader.ts';
import { compileAvro } from '../../../runtime/formats/avro/schema.ts';
import { transcode } from '../../../runtime/formats/transcoding.ts';
import { bytesOf, spanOf } from '../../../runtime/model/span.ts';
import { binaryFatesOf } from './runs.ts';

const long = avro.types.LongType.__with({
  fromBuffer: (bytes) => bytes.readBigInt64LE(),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(value).buffer),
  ...{
    fromJSON: BigInt,
    toJSON: Number,
    isValid: (value) => typeof value === 'bigint',
    compare: () => 0,
  },
});
const typeHook = (schema) => ((schema.type ?? schema) === 'long' ? long : undefined);
const anyLong = fc.oneof(
  fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
  fc
    .tuple(fc.nat(18), fc.integer({ min: -1, max: 0 }))
    .map(([power, less]) => 10n ** BigInt(power) + BigInt(less)),
);
const counts = (most) =>
  fc.oneof({ weight: 5, arbitrary: fc.bigInt({ min: -most / 9n, max: most }) }, anyLong);
const text = fc.oneof(
  fc.string({ size: 'medium' }),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: 'binary-ascii' }),
);

const SCALARS = [
  ['string', text],
  ['boolean', fc.boolean()],
  ['int', fc.integer()],
  ['long', anyLong],
  ['double', fc.double()],
  ['float', fc.float()],
  ['bytes', fc.uint8Array().map((bytes) => Buffer.from(bytes))],
  [{ type: 'int', logicalType: 'date' }, fc.integer({ min: -9999, max: 99_999 })],
  [{ type: 'long', logicalType: 'timestamp-millis' }, counts(9n * 10n ** 12n)],
  [{ type: 'long', logicalType: 'local-timestamp-micros' }, counts(9n * 10n ** 15n)],
  [{ type: 'long', 'connect.name': 'io.debezium.time.MicroTimestamp' }, counts(9n * 10n ** 15n)],
  [{ type: 'string', logicalType: 'uuid' }, fc.uuid()],
].map(([type, values]) => ({ type, values }));

let names = 0;

function recordOf(shapes) {
  const fields = shapes.map(({ type }, at) => ({ name: `f${at}`, type }));
  const values = fc.record(Object.fromEntries(shapes.map((each, at) => [`f${at}`, each.values])));
  return { type: { type: 'record', name: `R${names++}`, fields }, values };
}

function enumOf() {
  const symbols = ['A', 'a_longer_symbol_than_a_stride'];
  return {
    type: { type: 'enum', name: `E${names++}`, symbols },
    values: fc.constantFrom(...symbols),
  };
}

const { record: shapes } = fc.letrec((tie) => ({
  record: fc.array(tie('shape'), { minLength: 1, maxLength: 6 }).map(recordOf),
  shape: fc.oneof(
    tie('present'),
    fc.tuple(tie('present'), fc.boolean()).map(([{ type, values }, isNullFirst]) => ({
      type: isNullFirst ? ['null', type] : [type, 'null'],
      values: fc.option(values),
    })),
  ),
  present: fc.oneof(
    { maxDepth: 2 },
    { weight: 10, arbitrary: fc.constantFrom(...SCALARS) },
    fc.constant(0).map(enumOf),
    tie('record'),
    tie('shape').map(({ type, values }) => ({
      type: { type: 'array', items: type },
      values: fc.array(values, { maxLength: 3 }),
    })),
    tie('shape').map(({ type, values }) => ({
      type: { type: 'map', values: type },
      values: fc.dictionary(fc.stringMatching(/^[a"é]{0,2}$/), values, { maxKeys: 3 }),
    })),
  ),
}));

const damage = fc.option(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constant('cut'))), {
  freq: 3,
});
const cases = shapes.chain(({ type, values }) => {
  const encoder = avro.Type.forSchema(type, { typeHook, wrapUnions: false });
  const record = fc.tuple(values, fc.boolean(), damage).map(([value, isSpared, edit]) => {
    const bytes = encoder.toBuffer(value);
    if (isSpared || !edit) return bytes;
    const at = edit[0] % bytes.length;
    return edit[1] === 'cut' ? bytes.subarray(0, at) : bytes.fill(edit[1], at, at + 1);
  });
  return fc.tuple(fc.constant(JSON.stringify(type)), fc.array(record, { minLength: 5 }));
});

/** Leaves the WebAssembly module out. */
function inJavaScript({ fields, copy }) {
  const reader = new AvroReader();
  return {
    fields,
    toJson(bytes, start, end, json) {
      copy(reader.reset(bytes, start, end), json);
      if (reader.left > 0) throw malformed('more bytes follow the record');
    },
  };
}

function jsonOf(schema, bytes) {
  try {
    return bytesOf(transcode(schema, spanOf(bytes))).toString('latin1');
  } catch (error) {
    if (!error.reason) throw error;
    return error.message;
  }
}

test('the module transcodes Avro to the same JSON, damaged or not', () => {
  fc.assert(
    fc.property(cases, fc.boolean(), ([schemaText, records], isFromConnect) => {
      const schema = compileAvro(schemaText, [], { isFromConnect });
      for (const bytes of records)
        expect(jsonOf(schema, bytes)).toBe(jsonOf(inJavaScript(schema), bytes));
    }),
    { numRuns: 600 },
  );
});

test('Avro in bulk gives what it gives by way of JSON, damaged or not', () => {
  const uses = fc.infiniteStream(
    fc.constantFrom('unused', 'isInferred', 'isRequired', 'logical', '', '', '', ''),
  );
  const seen = { bulk: 0, alone: 0, bad: 0 };
  fc.assert(
    fc.property(cases, uses, ([schemaText, records], stream) => {
      const schema = compileAvro(schemaText);
      const wanted = schema.fields.flatMap(({ name, type, annotation }) => {
        const use = stream.next().value;
        const logical = use === 'logical' && annotation?.logical?.type;
        return use === 'unused' ? [] : { name, type: logical || type, [use]: true };
      });
      wanted.push({ name: 'absent', type: 'int' });
      for (const fate of binaryFatesOf(schema, inJavaScript(schema), wanted, records)) seen[fate]++;
    }),
    { numRuns: 1000 },
  );
  expect(seen.bad).toBeGreaterThan(500);
  expect(seen.bulk).toBeGreaterThan(20 * seen.alone);
});

const listOf = (items) =>
  compileAvro(JSON.stringify(recordOf([{ type: { type: 'array', items }, values: text }]).type));

test('blocks with sizes are read, and a count that no bytes back is refused', () => {
  const cases = [
    [listOf('int'), '03040204020600', ['bulk']],
    [listOf('null'), 'feffffff0f00', ['bad']],
  ];
  for (const [schema, hex, fates] of cases)
    expect(
      binaryFatesOf(schema, inJavaScript(schema), schema.fields, [Buffer.from(hex, 'hex')]),
    ).toEqual(fates);
});

test('schemas that outgrow the room for them displace one another, and all still work', () => {
  const record = Buffer.concat([Buffer.of(60), Buffer.alloc(30, 'x')]);
  const all = Array.from(
    { length: 100 },
    (_, at) => `${'n'.repeat(at === 50 ? 5e6 : 1e5)}${at}`,
  ).map((name) => [
    name,
    compileAvro(JSON.stringify({ type: 'record', name: 'R', fields: [{ name, type: 'string' }] })),
  ]);
  for (const [name, schema] of [...all, ...all])
    expect(jsonOf(schema, record) === `{"${name}":"${'x'.repeat(30)}"}`).toBe(true);
});
