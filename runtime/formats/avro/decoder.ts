/** Stores a record's plain fields straight in their columns, and leaves the rest to the JSON decoder. */
import type { Decoder, DecodeTarget } from '../decoder.ts';
import { jsonDecoder } from '../json/json-decoder.ts';
import { JsonWriter } from '../json/json-writer.ts';
import { CLOSE_OBJECT, COMMA, OPEN_OBJECT } from '../json/characters.ts';
import { AvroReader } from './reader.ts';
import type { Codec } from './scalars.ts';

/** @param exact decodes any record by way of JSON, and says what is wrong with a bad one */
export function avroDecoder(
  members: NonNullable<Codec['members']>,
  target: DecodeTarget,
  exact: Decoder,
): Decoder {
  const rest = new Map(target.fields.map((field) => [field.name, field]));
  const steps = members.map(({ name, type, store, copy }) => {
    const layout = rest.get(name)?.layout;
    const [first] = layout?.type === type && store ? layout.columns : [];
    const column = first && !target.inferred.has(first) ? first : undefined;
    if (column) rest.delete(name);
    const refusesNull = layout !== undefined && target.notNull?.includes(layout) === true;
    return { column, store, copy, refusesNull, key: Buffer.from(`${JSON.stringify(name)}:`) };
  });
  const decodeRest = jsonDecoder({ ...target, fields: [...rest.values()] });
  const needsJson = rest.size > 0 || steps.some(({ column }) => !column);
  const [avro, json] = [new AvroReader(), new JsonWriter()];

  function storeAll(): boolean {
    for (const { column, store, copy, refusesNull, key } of steps) {
      if (column && store) {
        if (store(avro, column) && !(refusesNull && column.endsInNull)) continue;
        return false;
      }
      if (json.length > 1) json.putByte(COMMA);
      json.putBytes(key);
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
    } else if (needsJson) {
      json.close(CLOSE_OBJECT);
      decodeRest(json.bytes, 0, json.length);
    }
  };
}
