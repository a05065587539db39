/** Short cuts from Protobuf into a column of the value's own type. */
import protobuf from 'protobufjs';
import type { Column } from '../../spool/column.ts';
import { storeMicros, storeText } from '../stores.ts';
import { FIXED64, type ProtobufReader, SIZED, VARINT } from './reader.ts';

export interface Store {
  wireType: number;
  /** False for a value that it is not sure of, perhaps after adding to the column. */
  store: (wire: ProtobufReader, column: Column) => boolean;
}

const [SECONDS_TAG, NANOS_TAG] = [(1 << 3) | VARINT, (2 << 3) | VARINT];

function putHalves(column: Column, low: number, high: number): true {
  const out = column.add(0);
  out.putInt32(low);
  out.putInt32(high);
  return true;
}

/** @param store is given a reader that has just read the number */
function ofVarint(store: Store['store']): Store {
  return {
    wireType: VARINT,
    store(wire, column) {
      wire.varint();
      return store(wire, column);
    },
  };
}

const SCALAR_STORES = new Map<string, Store>(
  Object.entries<Store>({
    string: {
      wireType: SIZED,
      store: (wire, column) => storeText(wire, wire.skip(wire.size()), column),
    },
    bool: ofVarint(({ low, high }, column) => {
      column.add(0).putByte(low);
      return high === 0 && (low === 0 || low === 1);
    }),
    int32: ofVarint(({ low, high }, column) => {
      column.add(0).putInt32(low);
      return high === low >> 31;
    }),
    sint32: ofVarint(({ low, high }, column) => {
      column.add(0).putInt32((low >>> 1) ^ -(low & 1));
      return high === 0;
    }),
    uint32: ofVarint(({ low, high }, column) => high === 0 && putHalves(column, low, 0)),
    int64: ofVarint(({ low, high }, column) => putHalves(column, low, high)),
    sint64: ofVarint(({ low, high }, column) => {
      const sign = -(low & 1);
      return putHalves(column, ((low >>> 1) | (high << 31)) ^ sign, (high >>> 1) ^ sign);
    }),
    double: {
      wireType: FIXED64,
      store(wire, column) {
        const start = wire.skip(8);
        if (wire.isSound) column.add(0).putDouble(wire.view.getFloat64(start, true));
        return wire.isSound;
      },
    },
  }),
);

export const TIMESTAMP_STORE: Store = {
  wireType: SIZED,
  store(wire, column) {
    const end = wire.size() + wire.position;
    let [seconds, nanos] = [0, 0];
    while (wire.position < end && wire.isSound) {
      const tag = wire.size();
      const value = (wire.varint() >>> 0) + wire.high * 2 ** 32;
      if (tag === SECONDS_TAG) seconds = value;
      else if (tag === NANOS_TAG && value >= 0 && value < 1e9) nanos = value;
      else return false;
    }
    return storeMicros(seconds * 1e6 + Math.floor(nanos / 1000), column) && wire.position === end;
  },
};

function enumStore({ valuesById }: protobuf.Enum): Store {
  const names = new Map(
    Object.entries(valuesById).map(([number, name]) => [Number(number), Buffer.from(name)]),
  );
  return ofVarint(({ low, high }, column) => {
    const name = high === low >> 31 ? names.get(low) : undefined;
    if (name) column.add(0).putSized(name);
    return name !== undefined;
  });
}

/** Undefined for a message, and for a scalar that has no short cut. */
export function scalarStore({ type, resolvedType: named }: protobuf.Field): Store | undefined {
  if (named instanceof protobuf.Enum) return enumStore(named);
  return named ? undefined : SCALAR_STORES.get(type);
}

/** Whether a message has at most one value of it, whatever its other fields are. */
export function standsAlone(field: protobuf.Field): boolean {
  const { repeated, map, required, delimited, partOf } = field;
  return !repeated && !map && !required && !delimited && (partOf?.fieldsArray.length ?? 1) === 1;
}
