/** Stores a message's plain fields straight in their columns, and leaves the rest to the JSON decoder. */
import protobuf from 'protobufjs';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import type { AnnotatedField } from '../annotations.ts';
import type { Decoder, DecodeTarget } from '../decoder.ts';
import { JsonWriter } from '../json/json-writer.ts';
import { planStores } from '../stores.ts';
import { ProtobufReader } from './reader.ts';
import type { Store } from './stores.ts';

/** Every scalar's default, as it would be sent. */
const ZEROS = Buffer.alloc(16);

export interface Member extends AnnotatedField {
  field: protobuf.Field;
  store: Store | undefined;
}

interface Library {
  /** Decodes any message by way of JSON, and says what is wrong with a bad one. */
  exact: Decoder;
  /** Writes some fields of a message as JSON. @throws BadRecord */
  toJson: (bytes: Buffer, fields: protobuf.Field[], json: JsonWriter) => void;
}

export function protobufDecoder(
  members: Member[],
  target: DecodeTarget,
  { exact, toJson }: Library,
): Decoder {
  const { steps: planned, decodeRest } = planStores(members, target);
  const steps = planned.flatMap(({ member: { field, store }, column, refusesNull }) => {
    if (!column || !store) return [];
    const isNullable = field.hasPresence || field.resolvedType instanceof protobuf.Type;
    const tag = field.id * 8 + store.wireType;
    return { id: field.id, tag, store: store.store, column, refusesNull, isNullable, seenIn: 0 };
  });
  if (steps.length === 0) return exact;
  const byId = new Map(steps.map((step) => [step.id, step]));
  const others = planned.flatMap(({ member, column }) => (column ? [] : member.field));
  const [wire, zeros] = [new ProtobufReader(), new ProtobufReader()];
  const [rest, json] = [new ByteBuffer(), new JsonWriter()];
  let messages = 0;

  function storeSent(): boolean {
    while (wire.position < wire.end && wire.isSound) {
      const start = wire.position;
      const tag = wire.size();
      const step = byId.get(tag >> 3);
      if (step) {
        if (tag !== step.tag || step.seenIn === messages) return false;
        step.seenIn = messages;
        if (!step.store(wire, step.column)) return false;
      } else {
        wire.skipValue(tag & 7);
        if (!decodeRest) return false;
        rest.putBytes(wire.bytes, start, wire.position);
      }
    }
    return wire.isSound;
  }

  function storeDefaults(): boolean {
    for (const { seenIn, isNullable, refusesNull, store, column } of steps) {
      if (seenIn === messages) continue;
      zeros.reset(ZEROS, 0, ZEROS.length);
      if (isNullable) column.addAbsent(0);
      if (isNullable ? refusesNull : !store(zeros, column)) return false;
    }
    return true;
  }

  return (bytes, start, end) => {
    wire.reset(bytes, start, end);
    messages++;
    rest.length = 0;
    if (!storeSent() || !storeDefaults()) {
      for (const { column } of steps) column.revert();
      exact(bytes, start, end);
    } else if (decodeRest) {
      json.begin(end - start);
      if (others.length === 0 && rest.length === 0) json.putAscii('{}');
      else toJson(rest.contents(), others, json);
      decodeRest(json.bytes, 0, json.length);
    }
  };
}
