/** Reads what Kafka Connect's JsonConverter writes: a payload, perhaps beside its schema. */
import { bytesOf, type Span } from '../../model/span.ts';
import { CLOSE_OBJECT, OPEN_OBJECT, QUOTE } from '../json/characters.ts';
import {
  isNull,
  isObject,
  MemberPicker,
  MemberRewriter,
  namesIn,
  type Picked,
} from '../json/outline.ts';
import { type JsonObject, parseObject } from '../json/tree.ts';
import { declaredBy } from './connect-schema.ts';
import { type Declared, SchemaCache } from './message.ts';

const PAYLOAD = Buffer.from('"payload"');
const [LETTER_S, LETTER_P] = Buffer.from('sp');
const MAX_REMEMBERED_BYTES = 16 * 2 ** 20;
/** A router adds this field to the key. */
const ROUTER_FIELD = '__dbz__physicalTableIdentifier';

interface Opened {
  /** Undefined if it is null. */
  payload: Span | undefined;
  declared?: Declared | undefined;
}

/** All that comes before a payload. */
interface Head {
  text: Buffer;
  declared: Declared | undefined;
}

export class ConnectJson {
  readonly #picker = new MemberPicker(['schema', 'payload']);
  readonly #schemas = new SchemaCache<Declared | undefined>();
  readonly #declare: (schema: JsonObject) => Declared | undefined;
  /** By where they name the payload. A message that starts with one needs no second scan. */
  readonly #heads = new Map<number, Head[]>();
  #last: Head | undefined;
  #headBytes = 0;

  constructor(declare: (schema: JsonObject) => Declared | undefined) {
    this.#declare = declare;
  }

  /** @throws BadRecord */
  open(whole: Span): Opened {
    if (startsOtherwise(whole)) return { payload: whole };
    if (this.#last && hasHead(whole, this.#last)) return afterHead(whole, this.#last);
    const at = bytesOf(whole).indexOf(PAYLOAD);
    if (at < 0) return { payload: whole };
    this.#last = this.#heads.get(at)?.find((head) => hasHead(whole, head));
    return this.#last ? afterHead(whole, this.#last) : this.#scan(whole, at);
  }

  #scan(whole: Span, at: number): Opened {
    const { schema, payload: member } = this.#picker.pick(whole);
    if (!member.isPresent || this.#picker.count !== (schema.isPresent ? 2 : 1))
      return { payload: whole };
    const payload = member.object;
    if (!payload) return { payload: isNull(member) ? undefined : whole };
    const given = isObject(schema) ? schema.value : undefined;
    const declared =
      given && this.#schemas.get(given.toString('latin1'), () => this.#declare(parseObject(given)));
    if (given && payload.end === whole.end - 1) {
      const head = Buffer.from(whole.bytes.subarray(whole.start, payload.start));
      if ((this.#headBytes += head.length) > MAX_REMEMBERED_BYTES) {
        this.#heads.clear();
        this.#headBytes = head.length;
      }
      this.#heads.set(at, [{ text: head, declared }, ...(this.#heads.get(at) ?? [])]);
    }
    return { payload, declared };
  }
}

function hasHead({ bytes, start, end }: Span, { text }: Head): boolean {
  const open = start + text.length;
  const isFramed = open < end && bytes[open] === OPEN_OBJECT && bytes[end - 1] === CLOSE_OBJECT;
  return isFramed && text.compare(bytes, start, open) === 0;
}

function afterHead({ bytes, start, end }: Span, { text, declared }: Head): Opened {
  return { payload: { bytes, start: start + text.length, end: end - 1 }, declared };
}

/** Whether the first member is plainly neither `schema` nor `payload`. */
function startsOtherwise({ bytes, start }: Span): boolean {
  const letter = bytes[start + 2];
  return bytes[start + 1] === QUOTE && letter !== LETTER_S && letter !== LETTER_P;
}

export class ConnectKeys {
  readonly #json = new ConnectJson(declaredBy);
  readonly #unrouted = new MemberRewriter([[ROUTER_FIELD, undefined]]);
  /** Of the last key, which the next nearly always repeats. */
  #picker = new MemberPicker<string>([]);
  #names: string[] = [];

  /** Empty for a key that is no object. @throws BadRecord */
  namesOf(key: Span | undefined): string[] {
    const { payload } = this.#open(key);
    if (!payload) return [];
    const picker = this.#picker;
    picker.pick(payload);
    if (picker.count === picker.all.length && areInOrder(picker.all)) return this.#names;
    const names = namesIn(payload);
    this.#picker = new MemberPicker(names);
    return (this.#names = names.filter((name) => name !== ROUTER_FIELD));
  }

  /** @param ofRows reads a key that has no schema of its own @throws BadRecord */
  rowOf(key: Span | undefined, ofRows: Declared | undefined): Span | undefined {
    const { payload, declared = ofRows } = this.#open(key);
    return payload && this.#unrouted.rewrite(declared?.convert(payload) ?? payload);
  }

  #open(key: Span | undefined): Opened {
    const hasFields =
      key && (isObject(key) || /^\s*\{/.test(bytesOf(key).toString('latin1', 0, 16)));
    return hasFields ? this.#json.open(key) : { payload: undefined };
  }
}

function areInOrder(members: Picked[]): boolean {
  let last = -1;
  for (const { isPresent, start } of members) {
    if (!isPresent || start < last) return false;
    last = start;
  }
  return true;
}
