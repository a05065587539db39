/** Reads what Kafka Connect's JsonConverter writes: a payload, perhaps beside its schema. */
import { CLOSE_OBJECT, OPEN_OBJECT, QUOTE } from '../json/characters.ts';
import { asObject, isNull, MemberPicker, MemberRewriter, namesIn } from '../json/outline.ts';
import { type JsonObject, parseObject } from '../json/tree.ts';
import { declaredBy } from './connect-schema.ts';
import { type Declared, SchemaCache } from './message.ts';

const PAYLOAD = Buffer.from('"payload"');
const FIRST_LETTERS = [...Buffer.from('sp')];
const MAX_REMEMBERED_BYTES = 16 * 2 ** 20;
/** A router adds this field to the key. */
const ROUTER_FIELD = '__dbz__physicalTableIdentifier';

interface Opened {
  /** Undefined if it is null. */
  payload: Buffer | undefined;
  declared?: Declared | undefined;
}

export class ConnectJson {
  readonly #picker = new MemberPicker(['schema', 'payload']);
  readonly #schemas = new SchemaCache<Declared | undefined>();
  readonly #declare: (schema: JsonObject) => Declared | undefined;
  /** All that has come before a payload, by where that names it. Such a start needs no second scan. */
  readonly #heads = new Map<number, { head: Buffer; declared: Declared | undefined }[]>();
  #headBytes = 0;

  constructor(declare: (schema: JsonObject) => Declared | undefined) {
    this.#declare = declare;
  }

  /** @throws BadRecord */
  open(bytes: Buffer): Opened {
    const at = startsOtherwise(bytes) ? -1 : bytes.indexOf(PAYLOAD);
    if (at < 0) return { payload: bytes };
    for (const { head, declared } of this.#heads.get(at) ?? []) {
      const isKnown = bytes.length > head.length && head.compare(bytes, 0, head.length) === 0;
      if (isKnown && bytes[head.length] === OPEN_OBJECT && bytes.at(-1) === CLOSE_OBJECT)
        return { payload: bytes.subarray(head.length, -1), declared };
    }
    return this.#scan(bytes, at);
  }

  #scan(bytes: Buffer, at: number): Opened {
    const members = this.#picker.pick(bytes);
    const [schema, payload] = [members.schema.value, members.payload.value];
    if (!payload || this.#picker.count !== (schema ? 2 : 1)) return { payload: bytes };
    if (!asObject(payload)) return { payload: isNull(payload) ? undefined : bytes };
    const given = asObject(schema);
    const declared =
      given && this.#schemas.get(given.toString('latin1'), () => this.#declare(parseObject(given)));
    const start = payload.byteOffset - bytes.byteOffset;
    if (given && start + payload.length === bytes.length - 1) {
      if ((this.#headBytes += start) > MAX_REMEMBERED_BYTES) {
        this.#heads.clear();
        this.#headBytes = start;
      }
      const head = Buffer.from(bytes.subarray(0, start));
      this.#heads.set(at, [{ head, declared }, ...(this.#heads.get(at) ?? [])]);
    }
    return { payload, declared };
  }
}

/** Whether the first member is plainly neither `schema` nor `payload`. */
function startsOtherwise(bytes: Buffer): boolean {
  return bytes[1] === QUOTE && !FIRST_LETTERS.includes(bytes[2] ?? 0);
}

export class ConnectKeys {
  readonly #json = new ConnectJson(declaredBy);
  readonly #unrouted = new MemberRewriter([[ROUTER_FIELD, undefined]]);
  /** Of the last key, which the next nearly always repeats. */
  #picker = new MemberPicker<string>([]);
  #names: string[] = [];

  /** Empty for a key that is no object. @throws BadRecord */
  namesOf(key: Buffer | undefined): string[] {
    const { payload } = this.#open(key);
    if (!payload) return [];
    const picker = this.#picker;
    picker.pick(payload);
    const isAsBefore =
      picker.count === picker.all.length &&
      picker.all.every(
        ({ isPresent, start }, at) => isPresent && start > (picker.all[at - 1]?.start ?? 0),
      );
    if (isAsBefore) return this.#names;
    const names = namesIn(payload);
    this.#picker = new MemberPicker(names);
    return (this.#names = names.filter((name) => name !== ROUTER_FIELD));
  }

  /** @throws BadRecord */
  rowOf(key: Buffer | undefined): Buffer | undefined {
    const { payload, declared } = this.#open(key);
    return payload && this.#unrouted.rewrite(declared?.convert(payload) ?? payload);
  }

  #open(key: Buffer | undefined): Opened {
    const isObject = key && (asObject(key) ?? /^\s*\{/.test(key.toString('latin1', 0, 16)));
    return isObject ? this.#json.open(key) : { payload: undefined };
  }
}
