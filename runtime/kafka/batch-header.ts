import { crc32c } from '@node-rs/crc32';
import type { LogPosition } from './divergence.ts';
import { corrupt, type RecordRun } from './record-scanner.ts';
import { readInt64 } from './wire.ts';

/** Where each field lies in a record batch of message format v2. */
const AT = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  recordCount: 57,
  records: 61,
};
const CODEC = 0x07;
const LOG_APPEND_TIME = 0x08;
const TRANSACTIONAL = 0x10;
const CONTROL = 0x20;

export interface BatchHeader extends RecordRun {
  codec: number;
  /** Negative if the broker keeps none. */
  leaderEpoch: number;
  /** Set if the batch is part of a transaction, or ends one. */
  producerId: bigint | undefined;
  isControl: boolean;
  recordsAt: number;
  end: number;
}

/**
 * Reads and checks the batch that starts at `at`, unless it is cut off.
 * @throws Error whose message completes "The batch ..."
 */
export function readBatchHeader(log: Buffer, at: number): BatchHeader | undefined {
  if (at + AT.magic >= log.length) return undefined;
  const magic = log.readInt8(at + AT.magic);
  if (magic === 0 || magic === 1) {
    throw new Error(`is in message format v${magic}; only v2 (Kafka 0.11 and later) can be read`);
  }
  const end = batchEnd(log, at);
  if (magic !== 2 || end < at + AT.records) throw corrupt('its header is not valid');
  if (end > log.length) return undefined;
  if (crc32c(log.subarray(at + AT.attributes, end)) !== log.readUInt32BE(at + AT.crc)) {
    throw corrupt('its checksum does not match');
  }

  const attributes = log.readInt16BE(at + AT.attributes);
  const header = {
    baseOffset: readInt64(log, at),
    nextOffset: nextOffset(log, at),
    baseTimestamp: readInt64(log, at + AT.baseTimestamp),
    appendTime: attributes & LOG_APPEND_TIME ? readInt64(log, at + AT.maxTimestamp) : undefined,
    recordCount: log.readInt32BE(at + AT.recordCount),
    leaderEpoch: log.readInt32BE(at + AT.leaderEpoch),
    codec: attributes & CODEC,
    producerId: attributes & TRANSACTIONAL ? log.readBigInt64BE(at + AT.producerId) : undefined,
    isControl: (attributes & CONTROL) !== 0,
    recordsAt: at + AT.records,
    end,
  };
  const offsetsFit = header.baseOffset >= 0 && Number.isSafeInteger(header.nextOffset);
  if (!offsetsFit || header.nextOffset <= header.baseOffset || header.recordCount < 0) {
    throw corrupt('its header is not valid');
  }
  return header;
}

/**
 * The position after the last whole batch, found without decoding, so that the next fetch can go
 * out at once. It checks nothing: decoding finds any fault before that fetch's records are used.
 */
export function positionAfter(log: Buffer, from: LogPosition): LogPosition {
  const position = { ...from };
  for (let at = 0; at + AT.records <= log.length;) {
    const end = batchEnd(log, at);
    if (end < at + AT.records || end > log.length || log[at + AT.magic] !== 2) break;
    const next = nextOffset(log, at);
    if (Number.isSafeInteger(next) && next > position.offset) {
      enterEpoch(position, log.readInt32BE(at + AT.leaderEpoch));
      position.offset = next;
    }
    at = end;
  }
  return position;
}

/** Call it before the position moves into a batch of that epoch. */
export function enterEpoch(position: LogPosition, leaderEpoch: number): void {
  if (leaderEpoch < 0) {
    position.leaderEpoch = position.leaderEpochStart = undefined;
  } else if (leaderEpoch !== position.leaderEpoch || position.leaderEpochStart === undefined) {
    position.leaderEpoch = leaderEpoch;
    position.leaderEpochStart = position.offset;
  }
}

function batchEnd(log: Buffer, at: number): number {
  return at + AT.leaderEpoch + log.readInt32BE(at + AT.length);
}

function nextOffset(log: Buffer, at: number): number {
  return readInt64(log, at) + log.readInt32BE(at + AT.lastOffsetDelta) + 1;
}
