/** Single values: their binary form (appendix D of the Iceberg spec) and their order. */
import { IcebergError } from '../errors.ts';
import { decimalOf, isFloating, type Literal, type PrimitiveType } from './types.ts';

export function encodeLiteral(type: PrimitiveType, literal: Literal): Uint8Array {
  switch (type) {
    case 'boolean':
      return Buffer.of(literal === true ? 1 : 0);
    case 'int':
    case 'date':
      return filled(4, (bytes) => bytes.writeInt32LE(asNumber(literal)));
    case 'long':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return filled(8, (bytes) => bytes.writeBigInt64LE(asBigInt(literal)));
    case 'float':
      return filled(4, (bytes) => bytes.writeFloatLE(asNumber(literal)));
    case 'double':
      return filled(8, (bytes) => bytes.writeDoubleLE(asNumber(literal)));
    case 'string':
      return Buffer.from(asString(literal), 'utf8');
    default:
      return decimalOf(type) ? toTwosComplement(asBigInt(literal)) : asBytes(literal);
  }
}

/** A long or a double may take four bytes, if it was written before its column was widened. */
export function decodeLiteral(type: PrimitiveType, encoded: Uint8Array): Literal {
  const bytes = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.byteLength);
  const isNarrow = bytes.length === 4;
  switch (type) {
    case 'boolean':
      return sized(type, bytes, 1)[0] !== 0;
    case 'int':
    case 'date':
      return sized(type, bytes, 4).readInt32LE();
    case 'long':
      return isNarrow ? BigInt(bytes.readInt32LE()) : sized(type, bytes, 8).readBigInt64LE();
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return sized(type, bytes, 8).readBigInt64LE();
    case 'float':
      return sized(type, bytes, 4).readFloatLE();
    case 'double':
      return isNarrow ? bytes.readFloatLE() : sized(type, bytes, 8).readDoubleLE();
    case 'string':
      return bytes.toString('utf8');
    default:
      return decimalOf(type) ? fromTwosComplement(bytes) : bytes;
  }
}

/** Iceberg's order: text by code point, bytes unsigned, -0.0 below 0.0, and NaN above all. */
export function compareLiterals(type: PrimitiveType, a: Literal, b: Literal): number {
  if (isFloating(type)) return compareFloats(asNumber(a), asNumber(b));
  if (typeof a === 'string' || a instanceof Uint8Array) {
    return Buffer.compare(encodeLiteral(type, a), encodeLiteral(type, b));
  }
  return a < b ? -1 : Number(a > b);
}

function compareFloats(a: number, b: number): number {
  if (Object.is(a, b)) return 0;
  if (Number.isNaN(a) || (Object.is(b, -0) && a === 0)) return 1;
  return a > b ? 1 : -1;
}

/** The fewest big-endian bytes that hold a signed integer. */
export function toTwosComplement(value: bigint): Uint8Array {
  let length = 1;
  while (BigInt.asIntN(length * 8, value) !== value) length += 1;
  const digits = BigInt.asUintN(length * 8, value).toString(16);
  return Buffer.from(digits.padStart(length * 2, '0'), 'hex');
}

function fromTwosComplement(bytes: Buffer): bigint {
  return BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toString('hex')}`));
}

function filled(length: number, fill: (bytes: Buffer) => void): Uint8Array {
  const bytes = Buffer.allocUnsafe(length);
  fill(bytes);
  return bytes;
}

function sized(type: PrimitiveType, bytes: Buffer, length: number): Buffer {
  if (bytes.length === length) return bytes;
  throw new IcebergError('Invalid', `a ${type} takes ${length} bytes, not ${bytes.length}`);
}

export function asNumber(literal: Literal): number {
  return typeof literal === 'number' ? literal : wrongKind(literal, 'a number');
}

export function asBigInt(literal: Literal): bigint {
  return typeof literal === 'bigint' ? literal : wrongKind(literal, 'a bigint');
}

export function asString(literal: Literal): string {
  return typeof literal === 'string' ? literal : wrongKind(literal, 'a string');
}

export function asBytes(literal: Literal): Uint8Array {
  return literal instanceof Uint8Array ? literal : wrongKind(literal, 'bytes');
}

function wrongKind(literal: Literal, expected: string): never {
  throw new IcebergError('Invalid', `expected ${expected}, not a value of type ${typeof literal}`);
}
