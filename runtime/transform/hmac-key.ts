import { isUtf8 } from 'node:buffer';
import { createHmac, hash } from 'node:crypto';
import { withoutLastLineBreaks } from '../../crds/secret.ts';

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 32;
const SHORT_VALUE_BYTES = 1024;
const PRINTABLE_LINES = /^[\P{Cc}\t\r\n]*$/u;

/** A key for HMAC-SHA256. Its fields are private, so that logging it shows nothing. */
export class HmacKey {
  readonly #key: Buffer;
  /** RFC 2104's two padded keys, each with room for what is hashed after it. */
  readonly #inner = Buffer.alloc(BLOCK_BYTES + SHORT_VALUE_BYTES);
  readonly #outer = Buffer.alloc(BLOCK_BYTES + DIGEST_BYTES);
  /** Views of the first, by the length of the value. */
  readonly #messages: (Buffer | undefined)[] = [];

  constructor(key: Buffer) {
    this.#key = key;
    const block = key.length > BLOCK_BYTES ? hash('sha256', key, 'buffer') : key;
    for (let at = 0; at < BLOCK_BYTES; at++) {
      this.#inner[at] = (block[at] ?? 0) ^ 0x36;
      this.#outer[at] = (block[at] ?? 0) ^ 0x5c;
    }
  }

  /** As in any Secret, a line break at the end of text is no part of it. Random bytes are kept whole. */
  static fromSecret(bytes: Buffer): HmacKey {
    const isText = isUtf8(bytes) && PRINTABLE_LINES.test(bytes.toString());
    const key = isText ? Buffer.from(withoutLastLineBreaks(bytes.toString())) : bytes;
    if (key.length === 0) throw new Error('the key is empty, so anyone could make its hashes');
    return new HmacKey(key);
  }

  /** In lower-case hex. Two one-shot hashes of a short value take half the time of `createHmac`. */
  digest(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
    const length = end - start;
    if (length > SHORT_VALUE_BYTES)
      return createHmac('sha256', this.#key).update(bytes.subarray(start, end)).digest('hex');
    const message = (this.#messages[length] ??= this.#inner.subarray(0, BLOCK_BYTES + length));
    for (let at = 0; at < length; at++) message[BLOCK_BYTES + at] = bytes[start + at] ?? 0;
    const inner = hash('sha256', message, 'binary');
    for (let at = 0; at < DIGEST_BYTES; at++) this.#outer[BLOCK_BYTES + at] = inner.charCodeAt(at);
    return hash('sha256', this.#outer, 'hex');
  }
}
