import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseJson, stringifyJson } from '../../../iceberg/spec/json.ts';
import { parseMetadata, serializeMetadata } from '../../../iceberg/spec/metadata-json.ts';
import { currentSchema, defaultSpec, headOf } from '../../../iceberg/spec/metadata.ts';
import { newTableMetadata } from '../../../iceberg/spec/new-metadata.ts';
import { definition } from '../table/samples.ts';

const LONG = '9007199254740993';
const pieces = [
  '"',
  '\\',
  ':',
  ',',
  ' ',
  '[',
  '}',
  'a',
  'snapshot-id',
  '__proto__',
  LONG,
  `":${LONG}`,
];
const text = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 });
const id = fc.bigInt(0n, 2n ** 63n - 1n);
const dictionary = <T>(value: fc.Arbitrary<T>) =>
  fc.array(fc.tuple(text, value), { maxLength: 4 }).map((pairs) => Object.fromEntries(pairs));

describe('JSON', () => {
  it('keeps every long, wherever it stands, and every string that looks like one', () => {
    const unsafe = fc.bigInt(2n ** 53n, 2n ** 63n - 1n).chain((n) => fc.constantFrom(n, -n));
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(
          text,
          unsafe,
          fc.maxSafeInteger(),
          fc.constantFrom(null, true, 0.1234567890123457, 1e300),
        ),
        fc.array(tie('value'), { maxLength: 4 }),
        dictionary(tie('value')),
      ),
    }));
    fc.assert(
      fc.property(value, (each) => void expect(parseJson(stringifyJson(each))).toEqual(each)),
      { numRuns: 2000 },
    );
  });

  it('reads and writes longs as bare integers', () => {
    expect(parseJson(`{\n "a" : ${LONG} ,\n "b": [ -${LONG} ]}`)).toEqual({
      a: BigInt(LONG),
      b: [-BigInt(LONG)],
    });
    expect(stringifyJson({ a: BigInt(LONG) })).toBe(`{"a":${LONG}}`);
  });
});

describe('table metadata', () => {
  const base = newTableMetadata('s3://lake/t', definition());

  it('survives a round trip, also after its history changes', () => {
    const snapshot = fc.record({
      'snapshot-id': id,
      'parent-snapshot-id': fc.option(id, { nil: undefined }),
      'sequence-number': fc.nat(),
      'timestamp-ms': fc.nat(),
      'manifest-list': text,
      summary: dictionary(text),
      'future-field': text,
    });
    const ref = fc.record({ 'snapshot-id': id, type: fc.constantFrom('branch', 'tag') });
    const changes = fc.record({
      snapshots: fc.array(snapshot, { maxLength: 40, size: 'max' }),
      refs: dictionary(ref),
      properties: dictionary(text),
    });
    fc.assert(
      fc.property(changes, fc.nat(40), (changed, index) => {
        const { snapshots } = changed;
        for (const history of [snapshots, snapshots.toSpliced(index, 1), snapshots.toReversed()]) {
          const metadata = { ...base, ...changed, snapshots: history };
          expect(parseMetadata(String(serializeMetadata(metadata)), 'test')).toEqual(metadata);
        }
      }),
    );
  });

  it.each([-1, null])('takes the current snapshot %j for none', (none) => {
    const metadata = parseMetadata(
      JSON.stringify({ ...base, 'current-snapshot-id': none }),
      'test',
    );
    expect(metadata['current-snapshot-id']).toBeUndefined();
    expect(metadata.refs).toEqual({});
  });

  it('reads the least that format v1 allows', () => {
    const v1 = {
      'format-version': 1,
      location: 's3://lake/t',
      'last-updated-ms': 1,
      'last-column-id': 2,
      schema: { type: 'struct', fields: definition().schema.fields },
      'partition-spec': [{ name: 'kind', transform: 'identity', 'source-id': 2 }],
      'current-snapshot-id': 5,
      snapshots: [{ 'snapshot-id': 5, 'timestamp-ms': 1, 'manifest-list': 'list' }],
    };
    const metadata = parseMetadata(JSON.stringify(v1), 'test');
    expect(currentSchema(metadata)).toEqual(definition().schema);
    expect(defaultSpec(metadata)).toEqual(definition().partitionSpec);
    expect(headOf(metadata)).toMatchObject({ 'snapshot-id': 5n, 'sequence-number': 0 });
  });

  it('names the file and the field that is wrong', () => {
    const broken = JSON.stringify({ ...base, 'last-sequence-number': 'one' });
    expect(() => parseMetadata(broken, 'v3.json')).toThrow(/v3.json .*last-sequence-number/);
  });
});
