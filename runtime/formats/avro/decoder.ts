/** Stores a record's plain fields straight in their columns, and leaves the rest to the JSON decoder. */
import type { Decoder, DecodeTarget } from '../decoder.ts';
import { memberName } from '../fixed-text.ts';
import { CLOSE_OBJECT, COMMA, OPEN_OBJECT } from '../json/characters.ts';
import { JsonWriter } from '../json/json-writer.ts';
import { planStores } from '../stores.ts';
import { AvroReader } from './reader.ts';
import type { Member } from './scalars.ts';

/** @param exact decodes any record by way of JSON, and says what is wrong with a bad one */
export function avroDecoder(members: Member[], target: DecodeTarget, exact: Decoder): Decoder {
  const { steps: planned, decodeRest } = planStores(members, target);
  const steps = planned.map(({ member: { name, store, copy }, column, refusesNull }) => {
    return { column, store, copy, refusesNull, key: memberName(name) };
  });
  const [avro, json] = [new AvroReader(), new JsonWriter()];

  function storeAll(): boolean {
    for (const { column, store, copy, refusesNull, key } of steps) {
      if (column && store) {
        if (store(avro, column) && !(refusesNull && column.endsInNull)) continue;
        return false;
      }
      if (json.length > 1) json.putByte(COMMA);
      key.appendTo(json);
      copy(avro, json);
    }
    return avro.left === 0;
  }

  return (bytes, start, end) => {
    avro.reset(bytes, start, end);
    json.begin(end - start);
    json.open(OPEN_OBJECT);
    if (!storeAll()) {
      for (const { column } of steps) column?.revert();
      exact(bytes, start, end);
    } else if (decodeRest) {
      json.close(CLOSE_OBJECT);
      decodeRest(json.bytes, 0, json.length);
    }
  };
}
