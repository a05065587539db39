import type { TopicPartition } from '../model/source.ts';
import type { Session } from './kafkajs-internals.ts';
import { NO_UUID, WireReader, WireWriter } from './wire.ts';

export interface Wanted extends TopicPartition {
  topicId?: string;
  leaderEpoch: number;
  offset: number;
}

export interface FetchRequest<W extends Wanted> {
  /** The broker fills its response in this order. */
  wanted: W[];
  maxWaitMs: number;
  minBytes: number;
  maxBytes: number;
  partitionMaxBytes: number;
  isolationLevel?: number;
}

export interface AbortedTransaction {
  producerId: bigint;
  firstOffset: number;
}

export interface FetchedPartition<W> {
  wanted: W;
  errorCode: number;
  lastStableOffset: number;
  aborted: AbortedTransaction[];
  /** Record batches as they lie in the log; the last may be cut off. */
  records: Buffer;
}

export interface FetchResponse<W> {
  throttleMs: number;
  errorCode: number;
  /** Whether the broker checked the topics' ids. */
  byId: boolean;
  partitions: FetchedPartition<W>[];
  /** The memory that `records` are parts of. */
  body: Buffer;
}

const FETCH = 1;
const BY_TOPIC_ID = 13;
/** The first version that carries zstd. */
const BY_TOPIC_NAME = 10;
const CONSUMER = -1;
export const READ_UNCOMMITTED = 0;
export const READ_COMMITTED = 1;

export function requestFetch<W extends Wanted>(
  session: Session,
  request: FetchRequest<W>,
): Promise<FetchResponse<W>> {
  const byId =
    session.supports(FETCH, BY_TOPIC_ID) &&
    request.wanted.every(({ topicId }) => topicId !== undefined);
  return session.send({
    apiKey: FETCH,
    apiVersion: byId ? BY_TOPIC_ID : BY_TOPIC_NAME,
    body: encode(request, byId),
    decode: (body) => decode(body, request.wanted, byId),
  });
}

function topicKey({ topic, topicId = NO_UUID }: Wanted, byId: boolean): string {
  return byId ? topicId : topic;
}

/** A topic is listed once for each run of its partitions, which keeps their order. */
function topicRuns(wanted: Wanted[], byId: boolean): { key: string; partitions: Wanted[] }[] {
  const runs: { key: string; partitions: Wanted[] }[] = [];
  for (const partition of wanted) {
    const key = topicKey(partition, byId);
    const last = runs.at(-1);
    if (last?.key === key) last.partitions.push(partition);
    else runs.push({ key, partitions: [partition] });
  }
  return runs;
}

function encode(request: FetchRequest<Wanted>, byId: boolean): Buffer {
  const out = new WireWriter(byId).noTags();
  out.int32(CONSUMER).int32(request.maxWaitMs).int32(request.minBytes).int32(request.maxBytes);
  out.int8(request.isolationLevel ?? READ_COMMITTED);
  out.int32(0).int32(-1); // no fetch session
  out.structs(topicRuns(request.wanted, byId), ({ key, partitions }) => {
    (byId ? out.uuid(key) : out.string(key)).structs(partitions, (wanted) => {
      out.int32(wanted.partition).int32(wanted.leaderEpoch).int64(wanted.offset);
      if (byId) out.int32(-1); // last_fetched_epoch
      out.int64(-1); // log_start_offset
      out.int32(request.partitionMaxBytes);
    });
  });
  out.structs([], () => undefined); // forgotten_topics_data
  if (byId) out.string(''); // rack_id
  return out.noTags().finish();
}

function decode<W extends Wanted>(body: Buffer, asked: W[], byId: boolean): FetchResponse<W> {
  const byKey = new Map(asked.map((each) => [`${topicKey(each, byId)}:${each.partition}`, each]));
  const wire = new WireReader(body, byId);
  wire.skipTags();
  const throttleMs = wire.int32();
  const errorCode = wire.int16();
  wire.skip(4); // session_id
  const topics = wire.structs(() => {
    const key = byId ? wire.uuid() : wire.string();
    return wire.structs((): FetchedPartition<W> => {
      const wanted = byKey.get(`${key}:${wire.int32()}`);
      if (!wanted) throw new Error('the broker sent a partition that was not asked for');
      return readPartition(wire, wanted, byId);
    });
  });
  return { throttleMs, errorCode, byId, partitions: topics.flat(), body };
}

function readPartition<W>(wire: WireReader, wanted: W, byId: boolean): FetchedPartition<W> {
  const errorCode = wire.int16();
  const highWatermark = wire.int64();
  const stable = wire.int64();
  wire.skip(8); // log_start_offset
  const aborted = wire.structs(() => ({ producerId: wire.bigInt64(), firstOffset: wire.int64() }));
  if (byId) wire.skip(4); // preferred_read_replica
  const lastStableOffset = stable < 0 ? highWatermark : stable;
  return { wanted, errorCode, lastStableOffset, aborted, records: wire.bytes() };
}
