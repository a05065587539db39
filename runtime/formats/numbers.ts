import { badValue } from '../model/bad-record.ts';

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;
const NOT_FINITE = /^([+-]?)(?:(nan)|inf(?:inity)?)$/i;

/** The number times 10^scale, which must be whole and have at most `precision` digits. */
export function parseScaled(text: string, precision: number, scale: number): bigint {
  const match = NUMBER.exec(text);
  if (!match) throw badValue('not a number');
  const [, sign = '', whole = '', fraction = '', exponent = '0'] = match;
  const digits = whole + fraction;
  const first = digits.search(/[1-9]/);
  if (first < 0) return 0n;
  let end = digits.length;
  while (digits[end - 1] === '0') end--;

  const zeros = whole.length - end + Number(exponent) + scale;
  if (zeros < 0) {
    throw badValue(scale === 0 ? 'not a whole number' : `more than ${scale} decimal places`);
  }
  if (end - first + zeros > precision) throw badValue('out of range');
  return BigInt(sign + digits.slice(first, end) + '0'.repeat(zeros));
}

export function parseInteger(text: string, bits: 32 | 64): bigint {
  const value = parseScaled(text, 19, 0);
  if (BigInt.asIntN(bits, value) !== value) throw badValue('out of range');
  return value;
}

export function parseFloating(text: string, bits: 32 | 64): number {
  const special = NOT_FINITE.exec(text);
  if (special) return special[2] ? NaN : Number(`${special[1] ?? ''}Infinity`);
  if (!NUMBER.test(text)) throw badValue('not a number');
  const value = bits === 32 ? Math.fround(Number(text)) : Number(text);
  const vanished = value === 0 && /^[^e]*[1-9]/i.test(text);
  if (!Number.isFinite(value) || vanished) throw badValue('out of range');
  return value;
}
