import avro from 'avsc';
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { beforeEach, expect, test, vi } from 'vitest';
import { compileAvro } from '../../../runtime/formats/avro/schema.ts';
import { bulkDecoder } from '../../../runtime/formats/bulk/bulk-decoder.ts';
import { DecodingThread } from '../../../runtime/formats/bulk/decoding-thread.ts';
import { jsonDecoder } from '../../../runtime/formats/json/json-decoder.ts';
import { compileProtobuf } from '../../../runtime/formats/protobuf/schema.ts';
import { transcodingDecoder } from '../../../runtime/formats/transcoding.ts';
import { UnusedFields } from '../../../runtime/formats/unused-fields.ts';
import { layOut } from '../../../runtime/spool/layout.ts';
import { edits, mutate } from '../../support/damage.ts';
import { batchOf, decodeAll, expectAlike } from './runs.ts';

const CORES = 4;
/** Some ten windows. */
const RECORDS = 12_000;

const avroSchema = {
  type: 'record',
  name: 'Row',
  fields: [
    { name: 'id', type: 'long' },
    { name: 'text', type: ['null', 'string'] },
    { name: 'pad', type: 'string' },
    { name: 'list', type: { type: 'array', items: 'int' } },
  ],
};
const proto = 'syntax = "proto3"; message Row { int64 id = 1; string text = 2; string pad = 3; }';
const [avroType, protoType] = [
  avro.Type.forSchema(avroSchema),
  protobuf.parse(proto).root.lookupType('Row'),
];
const withAvro = compileAvro(JSON.stringify(avroSchema));
const withProto = compileProtobuf(proto, new Map(), [0]);
const ENCODINGS = {
  JSON: { fields: withAvro.fields, encode: (row) => Buffer.from(JSON.stringify(row)) },
  Avro: { fields: withAvro.fields, schema: withAvro, encode: (row) => avroType.toBuffer(row) },
  Protobuf: {
    ...{ fields: withProto.fields, schema: withProto },
    encode: (row) => Buffer.from(protoType.encode(row).finish()),
  },
};

const rowAt = (id, text = `row ${id}`) => ({ id, text, pad: 'x'.repeat(90), list: [id, 1] });

function targetOf({ fields }) {
  return {
    fields: fields.map(({ name, type }) => ({ name, layout: layOut(name, type) })),
    inferred: new Map(),
    unused: new UnusedFields(),
  };
}

function decodeBy(encoding, batch, runsOf) {
  const [target, { schema }] = [targetOf(encoding), encoding];
  const decode = schema ? transcodingDecoder(schema, target) : jsonDecoder(target);
  const runs = runsOf(bulkDecoder(target, schema?.nodeFor(target), CORES));
  return decodeAll(target, batch, runs, decode);
}

function expectAsAlone(encoding, batch) {
  expectAlike(
    decodeBy(encoding, batch, (decode) => decode(batch, Infinity)),
    decodeBy(encoding, batch, () => Array(batch.count).fill(0)),
  );
}

const { offer } = DecodingThread.prototype;
let collected;

/** Gives the thread time to take each offer, which is otherwise withdrawn on a busy machine. */
function waitAfterOffers(ms) {
  vi.spyOn(DecodingThread.prototype, 'offer').mockImplementation(function (...given) {
    offer.apply(this, given);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  });
}

const decodedByThreads = () => collected.mock.results.reduce((sum, { value }) => sum + value, 0);

beforeEach(() => {
  vi.restoreAllMocks();
  collected = vi.spyOn(DecodingThread.prototype, 'collect');
});

const unusual = fc.array(
  fc.record({ at: fc.nat(RECORDS - 1), text: fc.string({ unit: 'grapheme' }), damage: edits }),
  { maxLength: 6 },
);

test.each(Object.keys(ENCODINGS))('threads decode %s as one thread does alone', (name) => {
  const encoding = ENCODINGS[name];
  const usual = Array.from({ length: RECORDS }, (_, id) => encoding.encode(rowAt(id)));
  fc.assert(
    fc.property(unusual, fc.constantFrom(0, 3), (others, waitMs) => {
      waitAfterOffers(waitMs);
      const records = [...usual];
      for (const { at, text, damage } of others)
        records[at] = mutate(encoding.encode({ other: text, ...rowAt(at, text) }), damage);
      expectAsAlone(encoding, batchOf(records));
    }),
    { numRuns: 20 },
  );
  expect(decodedByThreads()).toBeGreaterThan(RECORDS);
});

test('a batch that is given up leaves nothing in the next', () => {
  waitAfterOffers(3);
  const { JSON: encoding } = ENCODINGS;
  const batch = batchOf(Array.from({ length: RECORDS }, (_, id) => encoding.encode(rowAt(id))));
  const target = targetOf(encoding);
  const decode = bulkDecoder(target, undefined, CORES);
  let done = 0;
  for (const run of decode(batch, Infinity)) if ((done += run) > RECORDS / 2) break;
  for (const { layout } of target.fields) for (const column of layout.columns) column.clear();

  const again = decodeAll(target, batch, decode(batch, Infinity), jsonDecoder(target));
  expectAlike(
    again,
    decodeBy(encoding, batch, () => Array(RECORDS).fill(0)),
  );
  expect(decodedByThreads()).toBeGreaterThan(0);
});

test.each([
  ['two cores', 2, RECORDS],
  ['a small batch', CORES, 100],
])('no thread is used for %s', (_, cores, count) => {
  const { JSON: encoding } = ENCODINGS;
  const batch = batchOf(Array.from({ length: count }, (_, id) => encoding.encode(rowAt(id))));
  const runs = [...bulkDecoder(targetOf(encoding), undefined, cores)(batch, Infinity)];
  expect(runs.reduce((sum, run) => sum + run)).toBe(count);
  expect(collected).not.toHaveBeenCalled();
});

test('a thread that cannot start says why, and decodes nothing', async () => {
  const warned = new Promise((resolve) =>
    vi.spyOn(process, 'emitWarning').mockImplementation(resolve),
  );
  const thread = new DecodingThread({}, {}, []);
  await expect(warned).resolves.toMatch(/^a decoding thread has ended: WebAssembly/);
  thread.offer(0, 0, 0, 1);
  expect(thread.collect()).toBe(0);
});
