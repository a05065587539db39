/** Puts a change in an envelope, and encodes it with a library that is not Frazil's. */
import avro from 'avsc';
import protobuf from 'protobufjs';
import { sourceTableOf } from './model.ts';

/** A type is a name, a list of one type, or an object of types. */
function rowType(round: number) {
  const type = { id: 'int', serial: 'int', name: 'string', tags: 'string', seconds: 'int' };
  return round === 0 ? type : { ...type, note: 'string' };
}

const mapValues = (object: object, map) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value, name)]));

/** Each gives a message's type and the values of its records. */
const ENVELOPES = {
  none: ({ after = null }, row) => [row, [after]],
  debezium({ op, id, before = null, after = null }, row) {
    const source = { db: 'shop', table: sourceTableOf(id) };
    const value = { before, after, source, op: { insert: 'c', update: 'u', delete: 'd' }[op] };
    return [
      { before: row, after: row, source: mapValues(source, () => 'string'), op: 'string' },
      after ? [value] : [value, null],
    ];
  },
  'debezium-unwrapped'({ op, id, before, after }, row) {
    const added = { __deleted: String(!after), __op: op[0], __table: sourceTableOf(id) };
    const value = { ...(after ?? before), ...added };
    return [{ ...row, ...mapValues(added, () => 'string') }, after ? [value] : [value, null]];
  },
  canal({ op, id, before, after }, row) {
    const texts = mapValues(row, () => 'string');
    const image = (values) => mapValues(row, (_, name) => values[name]?.toString() ?? null);
    const value = {
      ...{ database: 'shop', table: sourceTableOf(id), type: op.toUpperCase() },
      data: [image(after ?? before)],
      old: op === 'update' ? [image(before)] : null,
      pkNames: ['id'],
      mysqlType: mapValues(row, (type) => (type === 'int' ? 'int' : 'varchar(40)')),
    };
    const lists = { data: [texts], old: [texts], pkNames: ['string'] };
    return [{ ...mapValues(value, () => 'string'), ...lists, mysqlType: texts }, [value]];
  },
};

function avroSchemaOf(type, name: string) {
  if (typeof type === 'string') return type;
  if (Array.isArray(type)) return { type: 'array', items: avroSchemaOf(type[0], name) };
  const fields = Object.entries(type).map(([field, member]) => ({
    name: field,
    type: ['null', avroSchemaOf(member, `${name}_${field}`)],
    default: null,
  }));
  return { type: 'record', name, fields };
}

function protoOf(type, name: string): string {
  const members = Object.entries(type).map(([field, member], index) => {
    const [label, item] = Array.isArray(member) ? ['repeated', member[0]] : ['optional', member];
    const scalar = { int: 'int32', string: 'string' }[item];
    const [nested, number] = [`Of_${field}`, index + 1];
    return `${scalar ? '' : protoOf(item, nested)} ${label} ${scalar ?? nested} ${field} = ${number};`;
  });
  return `message ${name} { ${members.join(' ')} }`;
}

function jsonSchemaOf(type) {
  if (typeof type === 'string') return { type: type === 'int' ? 'integer' : type };
  if (Array.isArray(type)) return { type: 'array', items: jsonSchemaOf(type[0]) };
  return { type: 'object', properties: mapValues(type, jsonSchemaOf) };
}

const asJson = (value) => Buffer.from(JSON.stringify(value));

/** Each gives a schema, its kind in the registry, and what encodes a value. */
const ENCODINGS = {
  avro(type) {
    const schema = avroSchemaOf(type, 'Message');
    const compiled = avro.Type.forSchema(schema);
    return [schema, 'AVRO', (value) => compiled.toBuffer(value)];
  },
  protobuf(type) {
    const schema = `syntax = "proto3"; ${protoOf(type, 'Message')}`;
    const message = protobuf.parse(schema, { keepCase: true }).root.lookupType('Message');
    const firstMessage = Buffer.from([0]);
    const encode = (value) => message.encode(message.fromObject(value)).finish();
    return [schema, 'PROTOBUF', (value) => Buffer.concat([firstMessage, encode(value)])];
  },
  'json-schema': (type) => [jsonSchemaOf(type), 'JSON', asJson],
};

async function writerOf(registry, subject: string, encoding: string, type) {
  if (encoding === 'json') return asJson;
  const [schema, schemaType, encode] = ENCODINGS[encoding](type);
  const header = Buffer.alloc(5);
  header.writeUInt32BE(await registry.register(subject, schema, { schemaType }), 1);
  return (value) => Buffer.concat([header, encode(value)]);
}

/** The records of one round's changes. A key keeps to one of two partitions. */
export async function recordsOf(registry, topic: string, { encoding, envelope }, changes) {
  const [{ round }] = changes;
  const writeKey = await writerOf(registry, `${topic}-key-${round}`, encoding, { id: 'int' });
  const records = [];
  let write;
  for (const change of changes) {
    if (change.op === 'garbage') {
      records.push({ partition: 0, value: 'garbage' });
      continue;
    }
    const [type, values] = ENVELOPES[envelope](change, rowType(round));
    write ??= await writerOf(registry, `${topic}-value-${round}`, encoding, type);
    const place = { partition: change.id % 4 < 2 ? 0 : 1, key: writeKey({ id: change.id }) };
    records.push(...values.map((value) => ({ ...place, value: value && write(value) })));
  }
  return records;
}
