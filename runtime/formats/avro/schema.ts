/** Compiles an Avro schema into a reader of its records. */
import { z } from 'zod';
import { messageOf } from '../../../iceberg/errors.ts';
import { isStruct } from '../../../iceberg/spec/full-names.ts';
import { widens } from '../../../iceberg/spec/types.ts';
import { lower } from '../../model/rows.ts';
import { annotationOf, partsOf } from '../annotations.ts';
import * as kinds from '../bulk/kinds.ts';
import { avroTranscoder } from '../bulk/placed-schema.ts';
import { storedFieldsOf } from '../bulk/stored-fields.ts';
import { fieldOf, structOf } from '../shapes.ts';
import { parseSchemaJson, SchemaError, usableFields, type WriterSchema } from '../transcoding.ts';
import {
  arrayCodec,
  entryOf,
  enumCodec,
  keepingPlaceholder,
  mapCodec,
  recordCodec,
} from './composites.ts';
import { encodeDefault } from './defaults.ts';
import { AvroReader, malformed } from './reader.ts';
import { type ReaderMember, resolveMembers } from './resolution.ts';
import {
  bytesCodec,
  type Codec,
  connectAnnotation,
  connectCodec,
  connectFacts,
  type Copy,
  type Member,
  nodeOf,
  NULL,
  scalarCodec,
} from './scalars.ts';

/** A smaller record, such as a key, is transcoded in less time than the machine takes to be called. */
const LEAST_MACHINE_BYTES = 24;

const named = z.looseObject({ name: z.string(), namespace: z.string().nullish() });
const aliases = z.array(z.string()).catch([]);
const SHAPES = {
  any: z.looseObject({ type: z.unknown() }),
  record: named.extend({
    fields: z.array(
      z.object({ name: z.string(), type: z.unknown(), default: z.unknown().optional(), aliases }),
    ),
    aliases,
  }),
  enum: named.extend({ symbols: z.array(z.string()) }),
  fixed: named.extend({ size: z.int().min(0) }),
};

export interface AvroSchema extends WriterSchema {
  /** Copies one record, and leaves the reader after it. */
  copy: Copy;
}

export interface AvroOptions {
  isFromConnect?: boolean;
  isKey?: boolean;
}

export interface SchemaText {
  text: string;
  /** Schemas that define names which it uses, each after those that it uses itself. */
  references?: string[];
}

/** @throws SchemaError */
export function compileAvro(
  text: string,
  references: string[] = [],
  { isFromConnect = false, isKey = false }: AvroOptions = {},
): AvroSchema {
  const codec = new Compiler(isFromConnect).compileAll({ text, references });
  if (!isKey && !isStruct(codec.type)) throw new SchemaError('it must be a record with fields');
  return schemaOf(codec, isFromConnect);
}

/** With the reader's aliases and defaults. Undefined if those change nothing, or a schema cannot be used. */
export function resolveAvro(writer: SchemaText, reader: SchemaText): AvroSchema | undefined {
  try {
    const later = new Compiler(false);
    later.compileAll(reader);
    const compiler = new Compiler(false, later.records);
    const codec = compiler.compileAll(writer);
    return compiler.isResolved ? schemaOf(codec, false) : undefined;
  } catch (error) {
    if (!(error instanceof SchemaError || error instanceof RangeError)) throw error;
    return undefined;
  }
}

function schemaOf(codec: Codec, isFromConnect: boolean): AvroSchema {
  const { copy, members = [] } = codec;
  const [avro, transcodeInMachine] = [new AvroReader(), avroTranscoder(nodeOf(codec))];
  return {
    fields: usableFields(partsOf(codec), isFromConnect ? 2 : 1),
    copy,
    toJson(bytes, start, end, json) {
      if (end - start >= LEAST_MACHINE_BYTES && transcodeInMachine(bytes, start, end, json)) return;
      copy(avro.reset(bytes, start, end), json);
      if (avro.left > 0) throw malformed('more bytes follow the record');
    },
    nodeFor(target) {
      const { layouts, convert } = storedFieldsOf(members, target);
      const entries = members.map((member, at) => ({ ...entryOf(member), layout: layouts[at] }));
      return { kind: kinds.RECORD, entries, transcode: convert };
    },
  };
}

function shaped<T>(shape: z.ZodType<T>, schema: unknown, what: string): T {
  const { data, error } = shape.safeParse(schema);
  if (!error) return data;
  const [{ path, message } = { path: [], message: messageOf(error) }] = error.issues;
  throw new SchemaError(`${[what, ...path.map(String)].join('.')}: ${message}`);
}

class Compiler {
  /** By their full names, and by their short ones and aliases. */
  readonly records = new Map<string, ReaderMember[]>();
  /** Whether the reader has changed some record. */
  isResolved = false;
  readonly #named = new Map<string, Codec>();
  readonly #definitions = new Map<string, unknown>();
  readonly #isFromConnect: boolean;
  readonly #reader: Compiler['records'] | undefined;

  constructor(isFromConnect: boolean, reader?: Compiler['records']) {
    this.#isFromConnect = isFromConnect;
    this.#reader = reader;
  }

  compileAll({ text, references = [] }: SchemaText): Codec {
    for (const each of references) this.compile(parseSchemaJson(each), '');
    return this.compile(parseSchemaJson(text), '');
  }

  compile(schema: unknown, namespace: string): Codec {
    if (typeof schema === 'string') return scalarCodec(schema) ?? this.#find(schema, namespace);
    if (Array.isArray(schema)) return this.#union(schema, namespace);
    const node = shaped(SHAPES.any, schema, 'a type');
    const logical = this.#isFromConnect && connectCodec(node);
    const plain = logical || this.#plain(node, namespace);
    const annotation = this.#isFromConnect ? undefined : connectAnnotation(node, plain);
    if (!logical && !annotation) return plain;
    const codec = { ...plain, annotation };
    return node.name ? this.#define(shaped(named, node, 'record'), namespace, codec) : codec;
  }

  #plain(node: z.output<typeof SHAPES.any>, namespace: string): Codec {
    switch (node.type) {
      case 'record':
      case 'error':
        return this.#record(shaped(SHAPES.record, node, 'record'), namespace);
      case 'enum': {
        const definition = shaped(SHAPES.enum, node, 'enum');
        return this.#define(definition, namespace, enumCodec(definition.symbols));
      }
      case 'fixed': {
        const definition = shaped(SHAPES.fixed, node, 'fixed');
        return this.#define(definition, namespace, bytesCodec(definition, definition.size));
      }
      case 'array': {
        const items = this.compile(node.items, namespace);
        const codec = arrayCodec(items);
        return this.#isFromConnect && items.type === 'date' ? keepingPlaceholder(codec) : codec;
      }
      case 'map':
        return mapCodec(this.compile(node.values, namespace));
      default: {
        const scalar = typeof node.type === 'string' && scalarCodec(node.type, node);
        return scalar || this.compile(node.type, namespace);
      }
    }
  }

  #find(name: string, namespace: string): Codec {
    const found = this.#named.get(`${namespace}.${name}`) ?? this.#named.get(name);
    if (found) return found;
    throw new SchemaError(`the type "${name}" is not defined`);
  }

  #define(definition: z.output<typeof named>, namespace: string, codec: Codec): Codec {
    const name = fullName(definition, namespace);
    this.#named.set(name, codec);
    this.#definitions.set(name, definition);
    if (!this.#definitions.has(shortName(name))) this.#definitions.set(shortName(name), definition);
    return codec;
  }

  #record(definition: z.output<typeof SHAPES.record>, outer: string): Codec {
    // Within itself a record is kept as JSON text, since no column can nest without end.
    this.#define(definition, outer, {
      type: 'string',
      copy: (avro, json) => codec.copy(avro, json),
    });
    const namespace = fullName(definition, outer).replace(/\.?[^.]*$/, '');
    const names = new Set(definition.fields.map(({ name }) => lower(name)));
    const find = (name: string): unknown =>
      this.#definitions.get(`${namespace}.${name}`) ?? this.#definitions.get(name);
    const written = definition.fields.map((field): ReaderMember => {
      const own = this.compile(field.type, namespace);
      const aliases = field.aliases.filter((alias) => !names.has(lower(alias)));
      const isAliased = aliases.length > 0 && !this.#isFromConnect;
      return {
        name: field.name,
        ...own,
        ...(isAliased && { annotation: { ...own.annotation, aliases } }),
        ...(this.#isFromConnect && connectFacts(field)),
        encodedDefault: () =>
          (field.default ?? null) === null
            ? undefined
            : encodeDefault(field.type, field.default, find),
      };
    });
    const codec = recordCodec(this.#resolve(fullName(definition, outer), written));
    this.records.set(fullName(definition, outer), written);
    for (const name of [definition.name, ...definition.aliases].map(shortName))
      if (!this.records.has(name)) this.records.set(name, written);
    return this.#define(definition, outer, codec);
  }

  #resolve(name: string, written: Member[]): Member[] {
    const reader = this.#reader?.get(name) ?? this.#reader?.get(shortName(name));
    const members = reader ? resolveMembers(written, reader) : written;
    this.isResolved ||= members !== written;
    return members;
  }

  /** Branches that one type can hold are that type. Others make a struct, with a member for each. */
  #union(schemas: unknown[], namespace: string): Codec {
    const names = branchNames(schemas, namespace);
    const branches = schemas.map((schema, at) => ({
      name: names[at] ?? '',
      codec: this.compile(schema, namespace),
    }));
    const present = branches.filter(({ codec }) => codec !== NULL);
    const members = present.map(({ name, codec }) => ({ ...codec, name }));
    const sole = members.length === 1 ? members[0] : undefined;
    const types = members.map(({ type }) => type);
    const common =
      types.length === 0
        ? NULL.type
        : types.find((type) => types.every((other) => widens(other, type)));
    const codecs = branches.map(({ name, codec }) =>
      common || codec === NULL ? codec : recordCodec([{ name, ...codec }]),
    );
    return {
      node: { kind: kinds.UNION, entries: codecs.map((codec) => ({ node: nodeOf(codec) })) },
      isPlain: present.every(({ codec }) => codec.isPlain && codec.type === common),
      newType: sole?.newType,
      annotation: common ? sole?.annotation : annotationOf(members),
      type: common ?? structOf(members.map(({ name, type }) => fieldOf(name, type))),
      copy(avro, json) {
        const copy = codecs[avro.int()]?.copy;
        if (!copy) throw malformed('a union has no such branch');
        copy(avro, json);
      },
    };
  }
}

function fullName({ name, namespace }: z.output<typeof named>, outer: string): string {
  const space = name.includes('.') ? '' : (namespace ?? outer);
  return space ? `${space}.${name}` : name;
}

function shortName(name: string): string {
  return name.replace(/^.*\./, '');
}

function typeName(schema: unknown, namespace: string): string {
  if (typeof schema === 'string') return schema;
  const node = shaped(SHAPES.any, schema, "a union's branch");
  return node.name === undefined
    ? typeName(node.type, namespace)
    : fullName(shaped(named, node, "a union's branch"), namespace);
}

/** Those whose short names are alike take their namespaces too, as in `v1_Paid`. */
function branchNames(schemas: unknown[], namespace: string): string[] {
  const apart = (names: string[], longer: (at: number) => string): string[] => {
    const counts = new Map<string, number>();
    for (const name of names) counts.set(lower(name), (counts.get(lower(name)) ?? 0) + 1);
    return names.map((name, at) => (counts.get(lower(name)) === 1 ? name : longer(at)));
  };
  const full = schemas.map((schema) => typeName(schema, namespace));
  const names = apart(full.map(shortName), (at) => full[at]?.replaceAll('.', '_') ?? '');
  return apart(names, (at) => `${names[at] ?? ''}_${at}`);
}
