/** The marks of a Kafka sink's transactions, as a ledger row keeps them: deflated JSON. */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { z } from 'zod';
import { type ProducerMark, targetIdentity } from '../../model/ledger/sink-position.ts';

const target = targetIdentity.pick({ address: true, id: true });
/** Each number is the step from the mark before. */
const steps = z.array(z.tuple([z.string(), z.int(), z.int(), z.int(), z.int()]));
const stored = target.extend({ replay: z.string().optional(), steps });
const ORIGIN = { producerEpoch: 0, time: 0, offset: 0, sent: 0 };

export interface RowMarks extends Omit<z.output<typeof stored>, 'steps'> {
  marks: ProducerMark[];
}

/** Their key among a row's routes. No sink can have such a name. */
export function marksKey(sink: string): string {
  return `@${sink}`;
}

export function encodeMarks({ address, id, replay, marks }: RowMarks): Buffer {
  const encoded = marks.map(({ producerId, producerEpoch, time, offset, sent }, index) => {
    const last = marks[index - 1] ?? ORIGIN;
    const numbers = [time - last.time, offset - last.offset, sent - last.sent];
    return [producerId, producerEpoch - last.producerEpoch, ...numbers];
  });
  return deflateRawSync(JSON.stringify({ address, id, replay, steps: encoded }));
}

export function decodeMarks(bytes: Uint8Array): RowMarks {
  const { steps: encoded, ...rest } = stored.parse(JSON.parse(inflateRawSync(bytes).toString()));
  const marks: ProducerMark[] = [];
  for (const [producerId, producerEpoch, time, offset, sent] of encoded) {
    const last = marks.at(-1) ?? ORIGIN;
    marks.push({
      producerId,
      producerEpoch: last.producerEpoch + producerEpoch,
      time: last.time + time,
      offset: last.offset + offset,
      sent: last.sent + sent,
    });
  }
  return { ...rest, marks };
}
