/** Avro's records, enums, arrays and maps. */
import { annotationOf } from '../annotations.ts';
import * as kinds from '../bulk/kinds.ts';
import type { WriterEntry } from '../bulk/placed-schema.ts';
import { UNAVAILABLE_BYTES } from '../envelopes/unavailable.ts';
import { memberName } from '../fixed-text.ts';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  OPEN_ARRAY,
  OPEN_OBJECT,
} from '../json/characters.ts';
import { fieldOf, listOf, mapOf, sourceFieldOf, structOf } from '../shapes.ts';
import { malformed } from './reader.ts';
import { type Codec, type Copy, type Member, nodeOf, STRING } from './scalars.ts';

export function entryOf(member: Member): WriterEntry {
  return { node: nodeOf(member), text: `,${JSON.stringify(member.name)}:` };
}

export function recordCodec(members: Member[]): Codec {
  const steps = members.map(({ name, copy }, index) => ({
    key: memberName(name, index > 0 ? ',' : ''),
    copy,
  }));
  return {
    type: structOf(
      members.map((member) =>
        member.isRequired === undefined ? fieldOf(member.name, member.type) : sourceFieldOf(member),
      ),
    ),
    members,
    annotation: annotationOf(members),
    node: { kind: kinds.RECORD, entries: members.map(entryOf) },
    copy(avro, json) {
      json.checkRoom();
      json.open(OPEN_OBJECT);
      for (const { key, copy } of steps) {
        key.appendTo(json);
        copy(avro, json);
      }
      json.close(CLOSE_OBJECT);
    },
  };
}

export function enumCodec(symbols: string[]): Codec {
  const texts = symbols.map((symbol) => Buffer.from(JSON.stringify(symbol)));
  return {
    type: 'string',
    copy(avro, json) {
      const text = texts[avro.int()];
      if (!text) throw malformed('an enum has no such symbol');
      json.putBytes(text);
    },
    node: { kind: kinds.ENUM, entries: texts.map((text) => ({ text: text.toString() })) },
    isPlain: symbols.every((symbol) => /^\w*$/.test(symbol)),
  };
}

export function arrayCodec(items: Codec): Codec {
  return {
    type: listOf(items.type),
    newType: items.newType && listOf(items.newType),
    annotation: annotationOf([{ ...items, name: 'element' }]),
    copy: blocks(OPEN_ARRAY, items.copy, CLOSE_ARRAY),
    node: { kind: kinds.ARRAY, entries: [{ node: nodeOf(items) }] },
  };
}

/** Debezium's placeholder for an unavailable array of dates is its own bytes, as days. */
export function keepingPlaceholder({ type, copy }: Codec): Codec {
  const days = [...UNAVAILABLE_BYTES];
  const dates = JSON.stringify(days.map((day) => new Date(day * 864e5).toISOString().slice(0, 10)));
  return {
    type,
    copy(avro, json) {
      const start = json.length;
      copy(avro, json);
      if (
        json.length - start !== dates.length ||
        json.bytes.toString('latin1', start, json.length) !== dates
      )
        return;
      json.length = start;
      json.putAscii(JSON.stringify(days));
    },
  };
}

export function mapCodec(values: Codec): Codec {
  const copyEntry: Copy = (avro, json) => {
    STRING.copy(avro, json);
    json.putByte(COLON);
    values.copy(avro, json);
  };
  return {
    type: mapOf('string', values.type),
    annotation: annotationOf([{ ...values, name: 'value' }]),
    copy: blocks(OPEN_OBJECT, copyEntry, CLOSE_OBJECT),
    node: { kind: kinds.MAP, entries: [{ node: nodeOf(values) }] },
  };
}

function blocks(open: number, copyItem: Copy, close: number): Copy {
  return (avro, json) => {
    json.open(open);
    const start = json.length;
    for (let left = avro.blockCount(); left > 0; left = left > 1 ? left - 1 : avro.blockCount()) {
      if (json.length > start) json.putByte(COMMA);
      copyItem(avro, json);
      json.checkRoom();
    }
    json.close(close);
  };
}
