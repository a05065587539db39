/** Describes a message to the bulk decoder, which stores its plain fields and hands back the others. */
import protobuf from 'protobufjs';
import type { AnnotatedField } from '../annotations.ts';
import * as kinds from '../bulk/kinds.ts';
import type { WriterNode } from '../bulk/placed-schema.ts';
import { storedFieldsOf } from '../bulk/stored-fields.ts';
import type { DecodeTarget } from '../decoder.ts';
import { JsonWriter } from '../json/json-writer.ts';
import { TIMESTAMP } from './logical-types.ts';

const [VARINT, FIXED64, SIZED] = [0, 1, 2];
const SCALAR_KINDS = new Map([
  ['string', kinds.STRING],
  ['bool', kinds.BOOLEAN],
  ['int32', kinds.INT32],
  ['sint32', kinds.ZIGZAG32],
  ['uint32', kinds.UINT32],
  ['int64', kinds.INT64],
  ['sint64', kinds.ZIGZAG64],
  ['double', kinds.DOUBLE],
]);
const WIRE_TYPES = new Map([
  [kinds.STRING, SIZED],
  [kinds.TIMESTAMP, SIZED],
  [kinds.DOUBLE, FIXED64],
]);

export interface Member extends AnnotatedField {
  field: protobuf.Field;
}

const unconverted = new JsonWriter();

/** @param toJson writes some fields of a message, and throws `BadRecord` */
export function messageNode(
  members: Member[],
  target: DecodeTarget,
  toJson: (bytes: Buffer, fields: protobuf.Field[], json: JsonWriter) => void,
): WriterNode {
  const nodes = members.map(({ field }) => nodeOf(field));
  const plain = members.map((member, at) => ({ ...member, isPlain: nodes[at] !== undefined }));
  const { layouts, convert } = storedFieldsOf(plain, target);
  const others = members.flatMap(({ field }, at) => (layouts[at] ? [] : field));
  const entries = members.flatMap(({ field }, at) => {
    const [node, layout] = [nodes[at], layouts[at]];
    if (!node || !layout) return [];
    const hasPresence = field.hasPresence || field.resolvedType instanceof protobuf.Type;
    return {
      node,
      layout,
      hasPresence,
      number: 8 * field.id + (WIRE_TYPES.get(node.kind) ?? VARINT),
    };
  });
  return {
    ...{ kind: kinds.MESSAGE, entries, number: Number(others.length > 0) },
    transcode(bytes, start, end, json) {
      unconverted.begin(end - start);
      toJson(bytes.subarray(start, end), others, convert ? unconverted : json);
      convert?.(unconverted.bytes, 0, unconverted.length, json);
      return end;
    },
  };
}

/** Undefined for a field that is not plain. */
function nodeOf(field: protobuf.Field): WriterNode | undefined {
  const { type, resolvedType: named } = field;
  if (!standsAlone(field)) return undefined;
  if (named instanceof protobuf.Enum) {
    const entries = Object.entries(named.valuesById).map(([id, text]) => ({
      number: Number(id),
      text,
    }));
    return { kind: kinds.ENUM, entries };
  }
  const kind = named ? named.fullName === TIMESTAMP && kinds.TIMESTAMP : SCALAR_KINDS.get(type);
  return kind ? { kind } : undefined;
}

/** Whether a message has at most one value of it, whatever its other fields are. */
function standsAlone(field: protobuf.Field): boolean {
  const { repeated, map, required, delimited, partOf } = field;
  return !repeated && !map && !required && !delimited && (partOf?.fieldsArray.length ?? 1) === 1;
}
