/** The two requests of a producer that kafkajs cannot make as we need them. */
import { BrokerError } from '../../source/kafka/failures.ts';
import type { Session } from '../../source/kafka/kafkajs-internals.ts';
import { WireReader, WireWriter } from '../../source/kafka/wire.ts';
import type { TopicPartition } from '../../source/source.ts';

const PRODUCE = { apiKey: 0, apiVersion: 7 };
/** The first version that waits for transactions. */
const OFFSET_FETCH = { apiKey: 9, apiVersion: 7 };
const ALL_REPLICAS = -1;
const PRODUCE_TIMEOUT_MS = 20_000;

export interface Produce {
  transactionalId: string;
  topic: string;
  batches: [partition: number, batch: Buffer][];
}

/** kafkajs would reorder headers, and make several objects of each message. */
export async function produce(
  session: Session,
  { transactionalId, topic, batches }: Produce,
): Promise<void> {
  const out = new WireWriter()
    .string(transactionalId)
    .int16(ALL_REPLICAS)
    .int32(PRODUCE_TIMEOUT_MS);
  out.array([topic], () =>
    out.string(topic).array(batches, ([partition, batch]) => out.int32(partition).bytes(batch)),
  );
  const { codes } = await session.send({
    ...PRODUCE,
    body: out.finish(),
    decode(body) {
      const wire = new WireReader(body);
      const readPartition = (): number => {
        wire.skip(4); // index
        const code = wire.int16();
        wire.skip(24); // base_offset, log_append_time_ms, log_start_offset
        return code;
      };
      const topics = wire.array(() => (wire.string(), wire.array(readPartition)));
      return { codes: topics.flat(), throttleMs: wire.int32() };
    },
  });
  throwFirst(codes, `write to topic ${topic}`);
}

/** Undefined if the group has none. It fails while a transaction that holds one is still open. */
export async function fetchStableOffset(
  session: Session,
  groupId: string,
  { topic, partition }: TopicPartition,
): Promise<{ offset: number; metadata: string } | undefined> {
  const out = new WireWriter(true).noTags().string(groupId);
  out.structs([topic], () => out.string(topic).array([partition], () => out.int32(partition)));
  const { found, code } = await session.send({
    ...OFFSET_FETCH,
    body: out.int8(1).noTags().finish(),
    decode(body) {
      const wire = new WireReader(body, true);
      wire.skipTags();
      const throttleMs = wire.int32();
      const readPartition = (): { offset: number; metadata: string; code: number } => {
        wire.skip(4); // index
        const offset = wire.int64();
        wire.skip(4); // leader epoch
        return { offset, metadata: wire.string(), code: wire.int16() };
      };
      const topics = wire.structs(() => (wire.string(), wire.structs(readPartition)));
      return { throttleMs, found: topics.flat()[0], code: wire.int16() };
    },
  });
  throwFirst([code, found?.code ?? 0], `read the offsets of group ${groupId}`);
  return found && found.offset >= 0 ? found : undefined;
}

function throwFirst(codes: number[], task: string): void {
  const code = codes.find((each) => each !== 0);
  if (code !== undefined) throw new BrokerError(code, task);
}
