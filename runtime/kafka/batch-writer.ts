/** Encodes messages in Kafka's format v2, as a transactional producer sends them. */
import { crc32c } from '@node-rs/crc32';
import { putHeaders, putSized, putVarint } from './record-parts.ts';
import { WireWriter } from './wire.ts';
import { ByteBuffer } from '../model/byte-buffer.ts';

const TRANSACTIONAL = 0x10;
const MAGIC = 2;
/** The leader's epoch, the magic byte and the checksum. */
const BEFORE_CHECKED_BYTES = 9;
const BATCH_OVERHEAD = 61;
const RECORD_OVERHEAD = 25;
const HEADER_OVERHEAD = 10;

export interface Message {
  /** At the source. */
  offset: number;
  key: Uint8Array | null;
  value: Uint8Array | null;
  headers: [name: Uint8Array, value: Uint8Array | null][];
}

export interface Producer {
  producerId: string;
  producerEpoch: number;
  /** Of the transaction, which all its messages share. */
  time: number;
}

const [checked, record] = [new ByteBuffer(), new ByteBuffer()];

/** Each is within the limit, or has one message. */
export function splitIntoBatches(messages: Message[], maxBytes: number): Message[][] {
  const batches: Message[][] = [];
  let size = Infinity;
  for (const message of messages) {
    const bytes = message.headers.reduce(
      (sum, [name, value]) => sum + HEADER_OVERHEAD + name.length + (value?.length ?? 0),
      RECORD_OVERHEAD + (message.key?.length ?? 0) + (message.value?.length ?? 0),
    );
    if (size + bytes > maxBytes) {
      batches.push([]);
      size = BATCH_OVERHEAD;
    }
    batches.at(-1)?.push(message);
    size += bytes;
  }
  return batches;
}

export function encodeBatch(messages: Message[], producer: Producer, sequence: number): Buffer {
  const head = new WireWriter()
    .int16(TRANSACTIONAL)
    .int32(messages.length - 1)
    .int64(producer.time)
    .int64(producer.time);
  head
    .int64(BigInt(producer.producerId))
    .int16(producer.producerEpoch)
    .int32(sequence)
    .int32(messages.length);
  for (const buffer of [checked, record]) buffer.clear();
  checked.putBytes(head.finish());
  messages.forEach(({ key, value, headers }, index) => {
    record.length = 0;
    record.putByte(0); // attributes
    putVarint(record, 0); // timestamp delta
    putVarint(record, index);
    putSized(record, key);
    putSized(record, value);
    putHeaders(record, headers);
    putVarint(checked, record.length);
    checked.putBytes(record.bytes, 0, record.length);
  });
  const start = new WireWriter()
    .int64(0)
    .int32(BEFORE_CHECKED_BYTES + checked.length)
    .int32(-1)
    .int8(MAGIC);
  return Buffer.concat([start.int32(crc32c(checked.contents()) | 0).finish(), checked.contents()]);
}
