import { createRequire } from 'node:module';
import fc from 'fast-check';
import kafkajs from 'kafkajs';
import { describe, expect, test } from 'vitest';
import { positionAfter } from '../../../../runtime/kafka/batch-header.ts';
import type { AbortedTransaction } from '../../../../runtime/kafka/fetch-request.ts';
import { decodeSlice } from '../../../../runtime/kafka/record-batches.ts';
import { createColumns, MAX_ROWS } from '../../../../runtime/kafka/record-scanner.ts';
import { failure, rowsOf } from './consumer.ts';
import {
  CODECS,
  encodeBatch,
  encodeRecords,
  marker,
  plainRecords,
  withChecksum,
  type Codec,
  type TestBatch,
} from './log-builder.ts';
import { numbered } from './topics.ts';

const ZSTD_VALUES = numbered(40).map((n) => `{"id":${Number(n) ** 3},"body":"frazil ice"}`);
/** Those records, through `zstd -3`. */
const ZSTD_PAYLOAD = Buffer.from(
  'KLUv/QRYLQkA4o8wIxCT0gb8IDPiZQMAoCIDD/TgU6/s7u4NryQVKUmSJEkSqC0Fra6zwpYx16WmzGiqIuZfbHjBdH2W' +
    'vc6jYF27iupto/xrbdJ8aI9lK+NjbdXNxX9pGhpfWlU28S/UVHEk/1JrCY7oZIWw43w41Ug7YST3zgFxG7aVMbDtgrpT' +
    '+DMpKYqT8GfaFsFUHhyegSor+DFpauIQ/BjUgf+y9jgC/4UDFMBveQjKwNhENjYfFh0a6EEeGo4LJEkP0mwQCDv/LQFO' +
    'qBHAkeXW/TugM5M2EUgIFgq/hYyvAbkraOAYiTHhrV2StVCM1BF1c/ZTo4U3avZhFV1LPTVghkPmwt/oqD76jj76Dvae' +
    '6SnhMpso+POQ6B+Z5aaGji3SbjY8UtwcvwoXdkHZ',
  'base64',
);
const zstdBatch: TestBatch = {
  baseOffset: 0,
  records: plainRecords(ZSTD_VALUES),
  codec: 'zstd',
  payload: ZSTD_PAYLOAD,
};

const columns = createColumns();

function batchesOf(records: Buffer, from = 0, aborted: AbortedTransaction[] = []) {
  return decodeSlice(
    { topic: 'events', partition: 3, from: { offset: from }, records, aborted },
    columns,
  );
}

function decode(...slice: Parameters<typeof batchesOf>) {
  return Array.from(batchesOf(...slice), (batch) => ({
    from: batch.from,
    to: batch.to,
    rows: rowsOf(batch),
  }));
}

const logOf = (...batches: TestBatch[]) => Buffer.concat(batches.map(encodeBatch));
const rangesOf = (log: Buffer, from = 0) =>
  decode(log, from).map((batch) => [batch.from, batch.to, batch.rows.length]);

const bytes = fc.option(
  fc.uint8Array({ maxLength: 300, size: 'medium' }).map((array) => Buffer.from(array)),
);
const anyRecord = fc.record({
  gap: fc.constantFrom(0, 0, 0, 1, 200),
  timestampDelta: fc.oneof(
    fc.integer({ min: -200, max: 200 }),
    fc.integer({ min: -(2 ** 40), max: 2 ** 44 }),
  ),
  key: bytes,
  value: bytes,
  headers: fc.uniqueArray(fc.tuple(fc.stringMatching(/^h[a-zé]{0,4}$/), bytes), {
    maxLength: 3,
    selector: ([name]) => name,
  }),
});
const anyWrite = fc.record({
  records: fc.array(anyRecord, { maxLength: 12 }),
  compactedTail: fc.constantFrom(0, 0, 5),
  codec: fc.constantFrom('none', 'none', ...(Object.keys(CODECS) as Codec[])),
  logAppendTime: fc.boolean(),
  // These two are the same number as doubles.
  producerId: fc.constantFrom(undefined, 2n ** 53n, 2n ** 53n + 1n),
  then: fc.constantFrom('go on', 'commit', 'abort'),
});

/** Logs as a broker would hold them, with transactions that interleave and all end. */
const anyLog = fc
  .tuple(fc.constantFrom(0, 2 ** 40), fc.array(anyWrite, { minLength: 1, maxLength: 10 }))
  .map(([start, writes]) => {
    const batches: TestBatch[] = [];
    const aborted: (AbortedTransaction & { lastOffset: number })[] = [];
    const open = new Map<bigint, number>();
    let end: number = start;
    const finish = (producerId: bigint, committed: boolean) => {
      if (!committed)
        aborted.push({ producerId, firstOffset: open.get(producerId)!, lastOffset: end });
      open.delete(producerId);
      batches.push(marker(end++, producerId, committed));
    };
    for (const { records: written, compactedTail, then, ...batch } of writes) {
      let offsetDelta = -1;
      const records = written.map((record) => ({
        ...record,
        offsetDelta: (offsetDelta += 1 + record.gap),
      }));
      const lastOffsetDelta = Math.max(offsetDelta, 0) + compactedTail;
      const { producerId } = batch;
      if (producerId && !open.has(producerId)) open.set(producerId, end);
      batches.push({ ...batch, baseOffset: end, records, lastOffsetDelta });
      end += lastOffsetDelta + 1;
      if (producerId && then !== 'go on') finish(producerId, then === 'commit');
    }
    for (const producerId of open.keys()) finish(producerId, true);
    return { start, end, batches, aborted };
  });

const lastOffsetOf = (batch: TestBatch) => batch.baseOffset + (batch.lastOffsetDelta ?? 0);

describe('against kafkajs', () => {
  const require = createRequire(import.meta.url);
  const Decoder = require('kafkajs/src/protocol/decoder');
  const decodeBatch = require('kafkajs/src/protocol/recordBatch/v0/decoder');
  const text = (value: Buffer | null) => value?.toString('latin1') ?? null;

  async function kafkajsRows(batch: TestBatch) {
    // It has gzip alone, so for the others it is handed what was compressed.
    const { Snappy, LZ4, ZSTD } = kafkajs.CompressionTypes;
    const codec = () => ({ decompress: () => encodeRecords(batch.records) });
    Object.assign(kafkajs.CompressionCodecs, { [Snappy]: codec, [LZ4]: codec, [ZSTD]: codec });
    const { records } = await decodeBatch(new Decoder(encodeBatch(batch)));
    return records
      .filter((record) => !record.isControlRecord)
      .map((record) => ({
        topic: 'events',
        partition: 3,
        offset: Number(record.offset),
        timestamp: Number(record.timestamp),
        key: text(record.key),
        value: text(record.value),
        headers: Object.entries<Buffer | null>(record.headers).map(([name, value]) => [
          name,
          text(value),
        ]),
      }));
  }

  test('any log, read from any offset and cut off anywhere, gives the same records', async () => {
    await fc.assert(
      fc.asyncProperty(anyLog, fc.nat(), fc.nat(), async (log, skip, cut) => {
        const from = log.start + (skip % (log.end - log.start));
        const batches = log.batches.filter((batch) => lastOffsetOf(batch) >= from);
        const aborted = log.aborted.filter(({ lastOffset }) => lastOffset >= from);
        const next = encodeBatch({ baseOffset: log.end, records: plainRecords(['cut off']) });
        const fetched = Buffer.concat([logOf(...batches), next.subarray(0, cut % next.length)]);

        const isAborted = ({ producerId, baseOffset }: TestBatch) =>
          aborted.some(
            (each) =>
              each.producerId === producerId &&
              each.firstOffset <= baseOffset &&
              baseOffset < each.lastOffset,
          );
        const expected = [];
        for (const batch of batches)
          if (!isAborted(batch)) expected.push(...(await kafkajsRows(batch)));

        const decoded = decode(fetched, from, aborted);
        expect(decoded.flatMap(({ rows }) => rows)).toEqual(
          expected.filter(({ offset }) => offset >= from),
        );
        expect([...decoded.map((batch) => batch.from), log.end]).toEqual([
          from,
          ...decoded.map((batch) => batch.to),
        ]);
        for (const batch of decoded) {
          expect(
            batch.rows.filter(({ offset }) => offset < batch.from || offset >= batch.to),
          ).toEqual([]);
        }
        expect(positionAfter(fetched, { offset: from }).offset).toBe(log.end);
      }),
      { numRuns: 500 },
    );
  });
});

describe('batching', () => {
  const single = (baseOffset: number, codec?: Codec) => ({
    baseOffset,
    codec,
    records: plainRecords(['a']),
  });

  test('uncompressed batches are merged, with no copy', () => {
    const log = logOf(
      single(0),
      single(1),
      marker(2, 1n, true),
      single(3),
      single(4, 'gzip'),
      single(5),
    );
    expect(rangesOf(log)).toEqual([
      [0, 4, 3],
      [4, 5, 1],
      [5, 6, 1],
    ]);
    expect(batchesOf(log).next().value?.bytes).toBe(log);
  });

  test('a marker alone moves the position', () => {
    expect(rangesOf(logOf(marker(7, 1n, true)), 7)).toEqual([[7, 8, 0]]);
  });

  test.for(['none', 'lz4'] as const)('a batch of very many records is split (%s)', (codec) => {
    const values = numbered(2 * MAX_ROWS + 1);
    const decoded = decode(logOf({ baseOffset: 0, codec, records: plainRecords(values) }));
    expect(decoded.map(({ to }) => to)).toEqual([MAX_ROWS, 2 * MAX_ROWS, values.length]);
    expect(decoded.flatMap(({ rows }) => rows.map(({ value }) => value))).toEqual(values);
  });

  test('a batch is expanded only when it is reached', () => {
    const batches = batchesOf(
      logOf(single(0, 'gzip'), { ...single(1, 'gzip'), payload: Buffer.of(1) }),
    );
    expect(batches.next().value).toMatchObject({ from: 0, to: 1, count: 1 });
    expect(() => batches.next()).toThrow('not valid gzip');
  });

  test("the zstd tool's output is read", () => {
    expect(decode(logOf(zstdBatch))[0].rows.map(({ value }) => value)).toEqual(ZSTD_VALUES);
  });
});

describe('faults', () => {
  const second = () => encodeBatch({ baseOffset: 2, records: plainRecords(['c', 'd']) });
  const edit = (at: number, value: number) => second().fill(value, at, at + 1);

  test.for([
    ['a flipped bit', edit(67, 0), 'is corrupt: its checksum does not match'],
    ['an old format', edit(16, 1), 'is in message format v1; only v2'],
    ['an offset that goes back', edit(7, 1), 'is corrupt: offsets are out of order'],
    ['a negative length', edit(8, 0xff), 'is corrupt: its header is not valid'],
    ['an unknown codec', withChecksum(edit(22, 7)), 'uses an unknown compression codec (7)'],
    ['too high a count', withChecksum(edit(57, 0x7f)), "is corrupt: a record's lengths"],
    ['too low a count', withChecksum(edit(60, 1)), 'is corrupt: it holds more than it declares'],
  ] as const)('%s is named, after the records before it', ([, damaged, message]) => {
    const batches = batchesOf(
      Buffer.concat([logOf({ baseOffset: 0, records: plainRecords(['a', 'b']) }), damaged]),
    );
    expect(batches.next().value).toMatchObject({ from: 0, to: 2, count: 2 });
    expect(() => batches.next()).toThrow(
      expect.objectContaining(
        failure('UnreadableInput', `The batch at offset 2 of topic events, partition 3 ${message}`),
      ),
    );
  });

  test('a response with nothing whole is an error, not a stall', () => {
    expect(() => decode(second().subarray(0, 70), 2)).toThrow('the broker sent nothing whole');
  });

  test('damaged bytes give well-formed batches or a clear error', () => {
    const anyBatches = fc.oneof(
      anyLog.map((log) => log.batches),
      fc.constant([zstdBatch]),
    );
    const anyEdits = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat(255)), {
      minLength: 1,
      maxLength: 4,
    });
    const clear =
      /^The batch at offset \d+ of topic events, partition 3 (is corrupt: |is in message format|uses an unknown|expands to more)/;
    const outcomes = { read: 0, refused: 0 };

    fc.assert(
      fc.property(anyBatches, anyEdits, fc.nat(3), (batches, edits, keepChecksum) => {
        const encoded = batches.map(encodeBatch);
        for (const [which, at, value] of edits) {
          const batch = encoded[which % encoded.length];
          batch[at % batch.length] = value;
          // Mostly the checksum is mended, so that the damage reaches the code behind it.
          if (keepChecksum > 0) withChecksum(batch);
        }
        const log = Buffer.concat(encoded);
        let [position, wellFormed] = [0, true];
        try {
          for (const batch of batchesOf(log)) {
            wellFormed &&= batch.from === position && batch.to > position;
            for (let row = 0; row < batch.count; row++) {
              wellFormed &&= position <= batch.offsets[row] && batch.offsets[row] < batch.to;
              wellFormed &&= [batch.keys, batch.values, batch.headers].every(
                ({ starts, lengths }) =>
                  starts[row] >= 0 &&
                  lengths[row] >= -1 &&
                  starts[row] + lengths[row] <= batch.bytes.length,
              );
              position = batch.offsets[row] + 1;
            }
            position = batch.to;
          }
          wellFormed &&= position === positionAfter(log, { offset: 0 }).offset;
          outcomes.read++;
        } catch (error) {
          expect(error).toMatchObject(failure('UnreadableInput', clear));
          outcomes.refused++;
        }
        return wellFormed;
      }),
      { numRuns: 5000 },
    );
    expect(Math.min(outcomes.read, outcomes.refused)).toBeGreaterThan(100);
  });
});

describe('leader epochs', () => {
  const epochsOf = (log: TestBatch[]) =>
    Array.from(batchesOf(Buffer.concat(log.map(encodeBatch))), (batch) => {
      return [batch.to, batch.leaderEpoch, batch.leaderEpochStart];
    });

  test("a marker's epoch counts, and a negative one is none", () => {
    const data = { baseOffset: 0, leaderEpoch: 2, records: plainRecords(['a', 'b']) };
    const log = [data, { ...marker(2, 7n, true), leaderEpoch: 5 }];
    expect(epochsOf(log)).toEqual([[3, 5, 2]]);
    expect(positionAfter(Buffer.concat(log.map(encodeBatch)), { offset: 0 })).toEqual({
      ...{ offset: 3, leaderEpoch: 5, leaderEpochStart: 2 },
    });
    expect(epochsOf([{ ...data, leaderEpoch: -1 }])).toEqual([[2, undefined, undefined]]);
  });

  test('a batch that ends where an epoch does has that epoch, not the next', () => {
    const full = plainRecords(Array.from({ length: MAX_ROWS }, () => 'x'));
    expect(
      epochsOf([
        { baseOffset: 0, leaderEpoch: 1, records: full },
        { baseOffset: MAX_ROWS, leaderEpoch: 4, records: plainRecords(['y']) },
      ]),
    ).toEqual([
      [MAX_ROWS, 1, 0],
      [MAX_ROWS + 1, 4, MAX_ROWS],
    ]);
  });
});
