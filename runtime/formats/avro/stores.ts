/** Short cuts from Avro into a column of the value's own type. */
import { isUtf8 } from 'node:buffer';
import type { Column } from '../../spool/column.ts';
import type { AvroReader } from './reader.ts';

/** False for a value that it is not sure of, perhaps after adding to the column. */
export type Store = (avro: AvroReader, column: Column) => boolean;

/** The years 1685 to 2254, whose microseconds a double holds. */
const MAX_MICROS = 9e15;
const HIGH_BITS = 0x80808080;

export const storeNull: Store = (_, column) => {
  column.addAbsent(0);
  return true;
};

export const storeString: Store = (avro, column) => {
  const start = avro.skip(avro.int());
  const { view: source, position: end } = avro;
  const out = column.add(0);
  out.putInt32(end - start);
  out.reserve(end - start);
  const { view: target } = out;
  const shift = out.length - start;
  let at = start;
  let bits = 0;
  for (; at + 4 <= end; at += 4) {
    const word = source.getInt32(at, true);
    target.setInt32(at + shift, word, true);
    bits |= word;
  }
  for (; at < end; at++) {
    const byte = source.getUint8(at);
    target.setUint8(at + shift, byte);
    bits |= byte;
  }
  out.length = end + shift;
  return (bits & HIGH_BITS) === 0 || isUtf8(avro.bytes.subarray(start, end));
};

export const storeBoolean: Store = (avro, column) => {
  const byte = avro.view.getUint8(avro.skip(1));
  column.add(0).putByte(byte);
  return byte <= 1;
};

export const storeInt: Store = (avro, column) => {
  column.add(0).putInt32(avro.int());
  return true;
};

export const storeLong: Store = (avro, column) => {
  const value = avro.long();
  if (typeof value === 'number') column.add(0).putInt64(value);
  else column.add(0).putBigInt64(value);
  return true;
};

export const storeDouble: Store = (avro, column) => {
  column.add(0).putDouble(avro.view.getFloat64(avro.skip(8), true));
  return true;
};

export function timestampStore(microsPerUnit: number): Store {
  return (avro, column) => {
    const micros = Number(avro.long()) * microsPerUnit;
    column.add(0).putInt64(micros);
    return Math.abs(micros) < MAX_MICROS;
  };
}
