/** Writes a JSON number as a variant of the same value: an integer, else a decimal, else a double. */
import { MAX_PRECISION } from '../../../iceberg/spec/type-syntax.ts';
import { badValue } from '../../model/bad-record.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import type { JsonScanner } from '../json/scanner.ts';
import { splitScaled } from '../numbers.ts';
import { PRIMITIVE, primitiveHeader } from './encoding.ts';

const DECIMAL4_DIGITS = 9;
const DECIMAL8_DIGITS = 18;
const EXACT_DIGITS = 15;

/** For the number that was just scanned. @throws BadRecord */
export function putNumber(scanner: JsonScanner, out: ByteBuffer): void {
  const { mantissa, wholeDigits, fractionDigits, hasExponent } = scanner;
  const digits = wholeDigits + fractionDigits;
  if (Object.is(mantissa, -0)) putDouble(out, mantissa);
  else if (hasExponent || digits > EXACT_DIGITS) putLongNumber(scanner, out);
  else if (fractionDigits === 0) putInteger(out, mantissa);
  else {
    const isNarrow = digits <= DECIMAL4_DIGITS;
    out.putByte(primitiveHeader(isNarrow ? PRIMITIVE.decimal4 : PRIMITIVE.decimal8));
    out.putByte(fractionDigits);
    if (isNarrow) out.putInt32(mantissa);
    else out.putInt64(mantissa);
  }
}

function putInteger(out: ByteBuffer, value: number): void {
  const size = Math.abs(value);
  const power = Number(size >= 2 ** 7) + Number(size >= 2 ** 15) + Number(size >= 2 ** 31);
  out.putByte(primitiveHeader(PRIMITIVE.int8 + power));
  // Little-endian, so the narrower forms are its first bytes.
  out.putInt64(value);
  out.length -= 8 - (1 << power);
}

function putDouble(out: ByteBuffer, value: number): void {
  out.putByte(primitiveHeader(PRIMITIVE.double));
  out.putDouble(value);
}

function putLongNumber(scanner: JsonScanner, out: ByteBuffer): void {
  const text = scanner.text();
  const { sign, digits, zeros } = splitScaled(text, 0);
  const wholeDigits = Math.max(digits.length + zeros, 0);
  // The zeros that end a fraction are kept, as far as there is room.
  const written = scanner.hasExponent ? 0 : scanner.fractionDigits;
  const scale = Math.max(-zeros, Math.min(written, MAX_PRECISION - wholeDigits), 0);
  if (wholeDigits + scale <= MAX_PRECISION) {
    const unscaled = BigInt(`${sign}0${digits}${'0'.repeat(zeros + scale)}`);
    putScaled(out, unscaled, wholeDigits + scale, scale);
    return;
  }
  const double = Number(text);
  const nearest = Number.isFinite(double) ? splitScaled(String(double), 0) : undefined;
  if (nearest?.digits !== digits || nearest.zeros !== zeros)
    throw badValue(`a number that neither ${MAX_PRECISION} digits nor a double can hold`);
  putDouble(out, double);
}

function putScaled(out: ByteBuffer, unscaled: bigint, precision: number, scale: number): void {
  if (scale === 0 && BigInt.asIntN(64, unscaled) === unscaled) {
    out.putByte(primitiveHeader(PRIMITIVE.int64));
    out.putBigInt64(unscaled);
    return;
  }
  const isWide = precision > DECIMAL8_DIGITS;
  out.putByte(primitiveHeader(isWide ? PRIMITIVE.decimal16 : PRIMITIVE.decimal8));
  out.putByte(scale);
  out.putBigInt64(BigInt.asIntN(64, unscaled));
  if (isWide) out.putBigInt64(unscaled >> 64n);
}
