/** Users' files, as editors and shells save them: UTF-8, UTF-16 or UTF-32, with or without a BOM. */
import { isUtf8 } from 'node:buffer';

interface Encoding {
  unitBytes: 1 | 2 | 4;
  bigEndian: boolean;
  bomBytes: number;
}

const ANY = -1;
const UTF8: Encoding = { unitBytes: 1, bigEndian: false, bomBytes: 0 };

/** YAML 1.2, section 5.2: with no BOM, the zeros around a first, ASCII character tell. */
const SIGNATURES: [number[], Encoding][] = [
  [[0, 0, 0xfe, 0xff], { unitBytes: 4, bigEndian: true, bomBytes: 4 }],
  [[0, 0, 0, ANY], { unitBytes: 4, bigEndian: true, bomBytes: 0 }],
  [[0xff, 0xfe, 0, 0], { unitBytes: 4, bigEndian: false, bomBytes: 4 }],
  [[ANY, 0, 0, 0], { unitBytes: 4, bigEndian: false, bomBytes: 0 }],
  [[0xfe, 0xff], { unitBytes: 2, bigEndian: true, bomBytes: 2 }],
  [[0, ANY], { unitBytes: 2, bigEndian: true, bomBytes: 0 }],
  [[0xff, 0xfe], { unitBytes: 2, bigEndian: false, bomBytes: 2 }],
  [[ANY, 0], { unitBytes: 2, bigEndian: false, bomBytes: 0 }],
  [[0xef, 0xbb, 0xbf], { ...UTF8, bomBytes: 3 }],
];

/** Never part of UTF-8. It stands for damaged input, which U+FFFD would pass off as text. */
const DAMAGED = Buffer.from([0xff]);
const NOTHING = Buffer.alloc(0);

export class EncodingError extends Error {
  override readonly name = 'EncodingError';
  readonly line: number;

  constructor(line: number) {
    super('this line is not valid UTF-8, UTF-16 or UTF-32; save the file as UTF-8');
    this.line = line;
  }
}

/**
 * A whole file as text, with no BOM and with `\n` for every line ending.
 * @throws EncodingError
 */
export function decodeText(bytes: Buffer): string {
  const transcoder = new Utf8Transcoder();
  const utf8 = Buffer.concat([transcoder.push(bytes), transcoder.end()]);
  if (!isUtf8(utf8)) {
    const lines = utf8.toString('latin1').split(/\r\n?|\n/);
    throw new EncodingError(1 + lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))));
  }
  // Joining files leaves a BOM at the start of a later line.
  return utf8.toString().replaceAll(/(\r\n?|\n)\uFEFF?/g, '\n');
}

/** Streams a file as UTF-8 with no BOM. What was invalid stays invalid, for the reader to refuse. */
export async function* toUtf8(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  const transcoder = new Utf8Transcoder();
  for await (const chunk of chunks) yield transcoder.push(chunk);
  yield transcoder.end();
}

class Utf8Transcoder {
  #encoding: Encoding | undefined;
  #held: Buffer = NOTHING;

  push(chunk: Buffer): Buffer {
    return this.#convert(this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk, false);
  }

  end(): Buffer {
    const last = this.#convert(this.#held, true);
    return this.#held.length > 0 ? Buffer.concat([last, DAMAGED]) : last;
  }

  #convert(input: Buffer, atEnd: boolean): Buffer {
    const bomPending = this.#encoding === undefined;
    const encoding = (this.#encoding ??= detect(input, atEnd));
    if (!encoding) {
      this.#held = input;
      return NOTHING;
    }
    const bytes = bomPending ? input.subarray(encoding.bomBytes) : input;
    const whole = bytes.subarray(0, wholeLength(bytes, encoding));
    // A copy, since the caller may free the chunk.
    this.#held = Buffer.from(bytes.subarray(whole.length));
    if (encoding.unitBytes === 1) return whole;
    return (encoding.unitBytes === 2 ? fromUtf16 : fromUtf32)(whole, encoding.bigEndian);
  }
}

/** Undefined while more bytes could change the answer. */
function detect(head: Buffer, atEnd: boolean): Encoding | undefined {
  for (const [signature, encoding] of SIGNATURES) {
    const fits = signature.every((byte, at) => byte === ANY || byte === (head[at] ?? byte));
    if (fits && head.length >= signature.length) return encoding;
    if (fits && !atEnd) return undefined;
  }
  return UTF8;
}

/** The length that leaves out a cut code unit, and a surrogate that awaits its other half. */
function wholeLength(bytes: Buffer, { unitBytes, bigEndian }: Encoding): number {
  const length = bytes.length - (bytes.length % unitBytes);
  if (unitBytes !== 2 || length === 0) return length;
  const last = bigEndian ? bytes.readUInt16BE(length - 2) : bytes.readUInt16LE(length - 2);
  return last >= 0xd800 && last < 0xdc00 ? length - 2 : length;
}

function fromUtf16(bytes: Buffer, bigEndian: boolean): Buffer {
  const text = (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  const betweenLoneSurrogates = text.split(/\p{Surrogate}/u);
  return Buffer.concat(
    betweenLoneSurrogates.flatMap((part) => [DAMAGED, Buffer.from(part)]).slice(1),
  );
}

function fromUtf32(bytes: Buffer, bigEndian: boolean): Buffer {
  const utf8 = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at += 4) {
    const code = bigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at);
    if (code < 0x80) utf8[length++] = code;
    else if (code > 0x10ffff || (code >= 0xd800 && code < 0xe000)) {
      length += DAMAGED.copy(utf8, length);
    } else length += utf8.write(String.fromCodePoint(code), length);
  }
  return utf8.subarray(0, length);
}
