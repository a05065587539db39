/** Turns a Protobuf schema into a reader of one of its messages. */
import { isUtf8 } from 'node:buffer';
import protobuf from 'protobufjs';
import { MAX_COLUMNS } from '../../../crds/fields.ts';
import { messageOf } from '../../../iceberg/errors.ts';
import { BadRecord } from '../../model/bad-record.ts';
import { type Annotated, annotationOf, partsOf } from '../annotations.ts';
import type { JsonWriter } from '../json/json-writer.ts';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  OPEN_ARRAY,
  OPEN_OBJECT,
} from '../json/characters.ts';
import { fieldOf, listOf, mapOf, structOf } from '../shapes.ts';
import { MAX_FIELDS, SchemaError, usableFields, type WriterSchema } from '../transcoding.ts';
import { JSON_TYPES } from './json-types.ts';
import { knownFile } from './known-files.ts';
import { type LogicalType, LOGICAL_TYPES, TIMESTAMP } from './logical-types.ts';
import { messageNode } from './nodes.ts';
import { SCALARS, WRAPPER } from './scalars.ts';

type Message = Record<string, unknown>;
/** The text of each file, by the name that imports it. */
type References = ReadonlyMap<string, string>;

const logicalTypes = new WeakMap<protobuf.ReflectionObject, LogicalType>();

/** The library's own reader would put U+FFFD in place of what is not UTF-8. */
class StrictReader extends protobuf.BufferReader {
  override string(): string {
    const bytes = this.bytes();
    if (!isUtf8(bytes)) throw new Error('a string is not UTF-8');
    return bytes.toString();
  }
}

/**
 * @param place the message's index in its file, and then that of each nested one
 * @throws SchemaError
 */
export function compileProtobuf(
  text: string,
  references: References,
  place: readonly number[],
): WriterSchema {
  const message = findMessage(text, references, place);
  const toJson = (bytes: Buffer, fields: protobuf.Field[], json: JsonWriter): void =>
    writeMessage(fields, decode(message, bytes), json);
  const fields = usableFields(partsOf(new Typer().ofMessage(message, [])));
  const members = fields.flatMap((each, at) => {
    const field = message.fieldsArray[at];
    return field ? { ...each, field } : [];
  });
  return {
    fields,
    toJson: (bytes, start, end, json) =>
      toJson(bytes.subarray(start, end), message.fieldsArray, json),
    nodeFor: (target) => messageNode(members, target, toJson),
  };
}

function parse(source: string, into: protobuf.Root): protobuf.IParserResult {
  return protobuf.parse(source, into, { keepCase: true });
}

function load(text: string, references: References): protobuf.Root {
  const root = new protobuf.Root();
  const imported = new Set<string>();
  const add = (source: string): void => {
    const { imports = [], weakImports = [] } = parse(source, root);
    for (const name of [...imports, ...weakImports]) imported.add(name);
  };
  [...references.values(), text].forEach(add);
  // A registered copy stays a struct, as the tables that were made from it expect.
  const unlisted = [...LOGICAL_TYPES].filter(([name]) => name === TIMESTAMP || !root.lookup(name));
  for (const name of imported) {
    if (references.has(name)) continue;
    const [builtIn, source] = [protobuf.common.get(name)?.nested, knownFile(name)];
    if (builtIn) root.addJSON(builtIn);
    else if (source) add(source);
  }
  root.resolveAll();
  for (const [name, logical] of unlisted) {
    const message = root.lookup(name);
    if (message) logicalTypes.set(message, logical);
  }
  return root;
}

function findMessage(
  text: string,
  references: References,
  place: readonly number[],
): protobuf.Type {
  try {
    const root = load(text, references);
    // Alone, so that the messages of other files in its package are not counted.
    const alone = parse(text, new protobuf.Root());
    let scope: protobuf.ReflectionObject | null | undefined = alone.package
      ? alone.root.lookup(alone.package)
      : alone.root;
    for (const index of place) {
      const nested: protobuf.ReflectionObject[] =
        (scope as protobuf.Namespace | undefined)?.nestedArray ?? [];
      scope = nested.filter((each) => each instanceof protobuf.Type)[index];
    }
    if (!scope) throw new Error(`it has no message at index ${place.join('.')}`);
    return root.lookupType(scope.fullName);
  } catch (error) {
    throw new SchemaError(messageOf(error));
  }
}

function decode(message: protobuf.Type, bytes: Buffer): Message {
  try {
    return message.decode(new StrictReader(bytes));
  } catch (error) {
    throw new BadRecord('Malformed', `not valid Protobuf for its schema: ${messageOf(error)}`);
  }
}

class Typer {
  #total = 0;
  /** Within the present top-level field. */
  #count = 0;

  /** Within itself a message is kept as JSON text, since no column can nest without end. */
  ofMessage(message: protobuf.Type, within: protobuf.Type[]): Annotated {
    if (within.includes(message) || this.#count > MAX_COLUMNS) return { type: 'string' };
    this.#count += message.fieldsArray.length;
    this.#total += message.fieldsArray.length;
    if (this.#total > MAX_FIELDS) throw new SchemaError(`it has more than ${MAX_FIELDS} fields`);
    const members = message.fieldsArray.map((field) => {
      if (within.length === 0) this.#count = 0;
      return { name: field.name, ...this.#ofField(field, [...within, message]) };
    });
    const type = structOf(members.map((member) => fieldOf(member.name, member.type)));
    return { type, annotation: annotationOf(members) };
  }

  #ofField(field: protobuf.Field, within: protobuf.Type[]): Annotated {
    const item = this.#ofValue(field, within);
    if (field instanceof protobuf.MapField) {
      const type = mapOf(SCALARS.get(field.keyType)?.type ?? 'string', item.type);
      return { type, annotation: annotationOf([{ ...item, name: 'value' }]) };
    }
    if (!field.repeated) return item;
    return { type: listOf(item.type), annotation: annotationOf([{ ...item, name: 'element' }]) };
  }

  #ofValue(field: protobuf.Field, within: protobuf.Type[]): Annotated {
    const { type, resolvedType: named } = field;
    if (!(named instanceof protobuf.Type)) return { type: SCALARS.get(type)?.type ?? 'string' };
    const logical = logicalTypes.get(named);
    if (logical) return { type: logical.typeOf(field) };
    const wrapped = WRAPPER.test(named.fullName) && named.fieldsArray[0];
    if (wrapped) return this.#ofValue(wrapped, within);
    const [plain, convert] = [this.ofMessage(named, within), JSON_TYPES.get(named.fullName)];
    return convert ? { ...plain, annotation: { logical: { type: 'string', convert } } } : plain;
  }
}

function writeAll<T>(
  json: JsonWriter,
  brackets: [number, number],
  items: T[],
  write: (item: T) => void,
): void {
  json.open(brackets[0]);
  items.forEach((item, index) => {
    if (index > 0) json.putByte(COMMA);
    write(item);
    json.checkRoom();
  });
  json.close(brackets[1]);
}

/** A field that was not sent is null if Protobuf can tell, and otherwise has its default. */
function writeMessage(fields: protobuf.Field[], message: Message, json: JsonWriter): void {
  const given = fields.filter((field) => Object.hasOwn(message, field.name) || !field.hasPresence);
  writeAll(json, [OPEN_OBJECT, CLOSE_OBJECT], given, (field) => {
    json.putAscii(`"${field.name}":`);
    writeField(field, message[field.name], json);
  });
}

function writeField(field: protobuf.Field, value: unknown, json: JsonWriter): void {
  if (field instanceof protobuf.MapField) {
    writeAll(json, [OPEN_OBJECT, CLOSE_OBJECT], Object.entries(value as Message), ([key, item]) => {
      // The library keeps a 64-bit key as eight characters.
      const text = field.keyType.endsWith('64')
        ? (protobuf.util.longFromHash(key, /^[uf]/.test(field.keyType)) as unknown)
        : key;
      json.putString(Buffer.from(String(text)));
      json.putByte(COLON);
      writeValue(field, item, json);
    });
  } else if (field.repeated) {
    writeAll(json, [OPEN_ARRAY, CLOSE_ARRAY], value as unknown[], (item) =>
      writeValue(field, item, json),
    );
  } else writeValue(field, value, json);
}

function writeValue(
  { type, resolvedType: named }: protobuf.Field,
  value: unknown,
  json: JsonWriter,
): void {
  if (value === null || value === undefined) json.putAscii('null');
  else if (!named) SCALARS.get(type)?.write(value, json);
  else if (named instanceof protobuf.Enum)
    json.putAscii(`"${named.valuesById[Number(value)] ?? Number(value)}"`);
  else {
    const logical = logicalTypes.get(named);
    const wrapped = WRAPPER.test(named.fullName) && named.fieldsArray[0];
    if (logical && (logical.isValid?.(value) ?? true)) logical.write(value, json);
    else if (wrapped) writeValue(wrapped, (value as Message).value, json);
    else writeMessage(named.fieldsArray, value as Message, json);
  }
}
