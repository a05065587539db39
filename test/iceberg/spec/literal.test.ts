import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compareLiterals, decodeLiteral, encodeLiteral } from '../../../iceberg/spec/literal.ts';
import { LITERALS } from './literals.ts';

describe('the binary form', () => {
  it.each([
    ['boolean', true, '01'],
    ['int', -2, 'feffffff'],
    ['timestamptz', 258n, '0201000000000000'],
    ['float', -0, '00000080'],
    ['double', 1, '000000000000f03f'],
    ['string', 'é', 'c3a9'],
    ['decimal(9,2)', 0n, '00'],
    ['decimal(9,2)', 127n, '7f'],
    ['decimal(9,2)', 128n, '0080'],
    ['decimal(9,2)', -128n, '80'],
    ['decimal(9,2)', -129n, 'ff7f'],
  ] as const)('of the %s %s is %s', (type, literal, hex) => {
    expect(Buffer.from(encodeLiteral(type, literal)).toString('hex')).toBe(hex);
  });

  it.each(LITERALS)('of any %s decodes to the same value', (type, literals) => {
    fc.assert(
      fc.property(literals, (literal) => {
        expect(decodeLiteral(type, encodeLiteral(type, literal))).toEqual(literal);
      }),
    );
  });

  it('is read at its old width after a column was widened', () => {
    expect(decodeLiteral('long', encodeLiteral('int', -7))).toBe(-7n);
    expect(decodeLiteral('double', encodeLiteral('float', 0.1))).toBe(Math.fround(0.1));
  });

  it('is refused at a wrong length, or for a wrong kind of value', () => {
    expect(() => decodeLiteral('timestamp', Buffer.alloc(4))).toThrow('takes 8 bytes, not 4');
    expect(() => encodeLiteral('long', 1)).toThrow('expected a bigint');
  });
});

it.each([
  ['boolean', [false, true]],
  ['long', [-(2n ** 63n), 2n ** 53n, 2n ** 53n + 1n]],
  ['double', [-Infinity, -1, -0, 0, 1, Infinity, NaN]],
  ['string', ['', 'a', 'ab', '\uffff', '😀']],
  ['binary', [Buffer.of(), Buffer.of(0x7f, 0xff), Buffer.of(0x80)]],
] as const)('orders values of %s', (type, ascending) => {
  for (const [i, a] of ascending.entries()) {
    for (const [j, b] of ascending.entries()) {
      expect(compareLiterals(type, a, b)).toBe(Math.sign(i - j));
    }
  }
});
