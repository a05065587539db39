import { release } from '../../iceberg/release.ts';
import { throwFirst, unavailable } from './failures.ts';
import type { Session } from './kafkajs-internals.ts';
import { negotiate } from './versions.ts';
import { WireReader, WireWriter } from './wire.ts';

const PRODUCE = { name: 'Produce', apiKey: 0, versions: [7], since: '2.1' };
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
  const request = out.finish();
  const { codes } = await session.send({
    ...negotiate(session, PRODUCE),
    body: request,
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
  release(request);
  throwFirst(codes, `write to topic ${topic}`);
  if (codes.length < batches.length)
    throw unavailable(
      `Cannot write to topic ${topic}: the broker left a partition out of its answer`,
    );
}
