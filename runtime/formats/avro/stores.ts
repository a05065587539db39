/** Short cuts from Avro into a column of the value's own type. */
import type { Column } from '../../spool/column.ts';
import { storeMicros, storeText } from '../stores.ts';
import type { AvroReader } from './reader.ts';

/** False for a value that it is not sure of, perhaps after adding to the column. */
export type Store = (avro: AvroReader, column: Column) => boolean;

export const storeNull: Store = (_, column) => {
  column.addAbsent(0);
  return true;
};

export const storeString: Store = (avro, column) => storeText(avro, avro.skip(avro.int()), column);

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
  return (avro, column) => storeMicros(Number(avro.long()) * microsPerUnit, column);
}
