/** Thrift's binary protocol, with no schema: a struct that is read can be written back with every field that it had. */

export const TYPE = {
  bool: 2,
  byte: 3,
  double: 4,
  i16: 6,
  i32: 8,
  i64: 10,
  string: 11,
  struct: 12,
  map: 13,
  set: 14,
  list: 15,
} as const;

const STOP = 0;
const VERSION = 0x8001;
const CALL = 1;
const EXCEPTION = 3;
const MAX_DEPTH = 32;
const FIXED_SIZES: Partial<Record<number, number>> = { 2: 1, 3: 1, 4: 8, 6: 2, 8: 4, 10: 8 };

export type Struct = Map<number, Value>;

export interface Value {
  type: number;
  /** Of a number or a string. */
  bytes?: Buffer;
  fields?: Struct;
  /** A map has two, and its keys and values take turns among the items. */
  itemTypes?: number[];
  items?: Value[];
}

function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

export const text = (value: string): Value => ({ type: TYPE.string, bytes: Buffer.from(value) });
export const i32 = (value: number): Value => ({ type: TYPE.i32, bytes: int32(value) });
export const bool = (value: boolean): Value => ({
  type: TYPE.bool,
  bytes: Buffer.of(Number(value)),
});
export const list = (itemType: number, items: Value[]): Value => ({
  type: TYPE.list,
  itemTypes: [itemType],
  items,
});

export function textMap(entries: Record<string, string>): Value {
  return {
    type: TYPE.map,
    itemTypes: [TYPE.string, TYPE.string],
    items: Object.entries(entries).flat().map(text),
  };
}

/** The fields, by id, laid over those of another struct. */
export function struct(fields: Record<number, Value | undefined>, base?: Value): Value {
  const given = Object.entries(fields).flatMap(([id, value]) =>
    value ? [[Number(id), value] as const] : [],
  );
  return { type: TYPE.struct, fields: new Map([...(base?.fields ?? []), ...given]) };
}

export function fieldOf(value: Value | undefined, ...ids: number[]): Value | undefined {
  return ids.reduce((parent, id) => parent?.fields?.get(id), value);
}

export function textOf(value: Value | undefined): string | undefined {
  return value?.bytes?.toString();
}

export function textMapOf(value: Value | undefined): Record<string, string> {
  const texts = (value?.items ?? []).map((item) => textOf(item) ?? '');
  return Object.fromEntries(
    texts.flatMap((key, index) => (index % 2 === 0 ? [[key, texts[index + 1] ?? '']] : [])),
  );
}

export function encodeCall(method: string, args: Value): Buffer {
  return Buffer.concat([
    int32((VERSION << 16) | CALL),
    ...encode(text(method)),
    int32(0),
    ...encode(args),
  ]);
}

function encode({ type, bytes, fields, itemTypes = [], items = [] }: Value): Buffer[] {
  if (bytes) return type === TYPE.string ? [int32(bytes.length), bytes] : [bytes];
  if (!fields)
    return [
      Buffer.from(itemTypes),
      int32(items.length / itemTypes.length),
      ...items.flatMap(encode),
    ];
  return [
    ...[...fields].flatMap(([id, value]) => [Buffer.of(value.type, id >> 8, id), ...encode(value)]),
    Buffer.of(STOP),
  ];
}

/** A reply has no length, so it is read as its bytes come. */
export async function readReply(
  take: (length: number) => Promise<Buffer>,
): Promise<{ isException: boolean; body: Value }> {
  const size = async (): Promise<number> => (await take(4)).readUInt32BE();

  async function read(type: number, depth: number): Promise<Value> {
    const fixedSize = FIXED_SIZES[type];
    if (fixedSize ?? type === TYPE.string)
      return { type, bytes: await take(fixedSize ?? (await size())) };
    if (depth > MAX_DEPTH || type < TYPE.struct || type > TYPE.list)
      throw new Error('its answer is not Thrift');
    if (type === TYPE.struct) {
      const fields: Struct = new Map();
      for (
        let next = (await take(1)).readUInt8();
        next !== STOP;
        next = (await take(1)).readUInt8()
      ) {
        fields.set((await take(2)).readInt16BE(), await read(next, depth + 1));
      }
      return { type, fields };
    }
    const itemTypes = [...(await take(type === TYPE.map ? 2 : 1))];
    const items: Value[] = [];
    for (let left = await size(); left > 0; left--)
      for (const itemType of itemTypes) items.push(await read(itemType, depth + 1));
    return { type, itemTypes, items };
  }

  const header = await take(4);
  if (header.readUInt16BE() !== VERSION) throw new Error('its answer is not Thrift');
  await take((await size()) + 4);
  return { isException: header[3] === EXCEPTION, body: await read(TYPE.struct, 0) };
}
