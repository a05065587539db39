/** Holds a Kafka sink's topic to the ledger, transaction by transaction. */
import { pino } from 'pino';
import { kafkaConnection } from '../../../kafka/settings.ts';
import type { Findings } from '../../../model/findings.ts';
import { Discrepancies } from '../../audit/discrepancies.ts';
import { sinkRows } from '../../audit/ledger-rows.ts';
import type { Inspection } from '../../audit/ledger-view.ts';
import { inPages } from '../../audit/pages.ts';
import { Provenance } from '../../audit/provenance.ts';
import type { SpecOf } from '../../specs.ts';
import { addressOfTopic, Destination } from '../destination.ts';
import { asSinkFailure } from '../failures.ts';
import {
  compareMarks,
  ELSEWHERE,
  type Interval,
  intervalsOf,
  type Mark,
  type Producers,
} from './intervals.ts';
import { findReplayed } from './replays.ts';
import { TopicComparison } from './topic-comparison.ts';
import { type Horizons, scanTopic } from './topic-scan.ts';

const BATCHES = 'sink_batches';

interface Transaction extends Pick<Mark, 'producer' | 'producerEpoch' | 'time'> {
  messages: number;
}

export async function checkTopic(
  inspection: Inspection,
  given: SpecOf<'kafka'>,
  place: string,
): Promise<Findings> {
  const spec = { ...given, name: given.sink.name };
  const connection = kafkaConnection(inspection.resources, inspection.pipeline, spec.index);
  const log = pino({ level: 'silent' });
  const destination = new Destination(connection, spec, { log, mayCreate: false });
  try {
    const found = await destination.describe();
    const address = addressOfTopic(connection, spec.topic);
    const provenance = new Provenance(inspection, spec.name, address, found);
    const numbers = new Map<string, number>();
    const producers: Producers = { numbers, isThere: (target) => !provenance.causeFor(target) };
    const intervals = (): AsyncIterable<Interval> =>
      intervalsOf(sinkRows(inspection, spec.name), producers);
    let isWritten = false;
    for await (const { upTo } of intervals())
      isWritten ||= (upTo?.producer ?? ELSEWHERE) !== ELSEWHERE;

    const discrepancies = new Discrepancies(place);
    const horizons = await loadBatches(inspection, isWritten ? destination : undefined, numbers);
    const comparison = new TopicComparison(discrepancies, {
      ...{ provenance, horizons, isReplayed: await findReplayed(inspection) },
      retention: isWritten ? await destination.retention().catch(() => undefined) : undefined,
    });
    for await (const [interval, held] of countHeld(inspection, intervals()))
      comparison.add(interval, held);
    comparison.finishPartition();
    return discrepancies.findings();
  } catch (error) {
    return asSinkFailure(error);
  } finally {
    destination.close();
  }
}

/** Gives each interval with the number of messages that the topic has of it. */
async function* countHeld(
  inspection: Inspection,
  intervals: AsyncIterable<Interval>,
): AsyncGenerator<[Interval, number]> {
  const transactions = inPages<Transaction>(
    inspection,
    `SELECT producer, producerEpoch, "time", sum(messages)::DOUBLE AS messages FROM ${BATCHES} GROUP BY ALL ORDER BY 1, 2, 3`,
  );
  let next = await transactions.next();
  let firstProducer = Infinity;
  for await (const interval of intervals) {
    const { after, upTo } = interval;
    // What the partition before sent ahead of its checkpoint is passed over.
    if (!after) firstProducer = Infinity;
    if (upTo && upTo.producer !== ELSEWHERE) firstProducer = Math.min(firstProducer, upTo.producer);
    let held = 0;
    while (upTo && !next.done && compareMarks(next.value, upTo) <= 0) {
      held += next.value.producer >= firstProducer ? next.value.messages : 0;
      next = await transactions.next();
    }
    yield [interval, held];
  }
  await transactions.return(undefined);
}

async function loadBatches(
  { connection }: Inspection,
  destination: Destination | undefined,
  producers: Map<string, number>,
): Promise<Horizons> {
  await connection.run(
    `CREATE OR REPLACE TABLE ${BATCHES} (producer INTEGER, producerEpoch INTEGER, "time" DOUBLE, messages INTEGER)`,
  );
  if (!destination) return { deletedUpTo: -Infinity, hiddenFrom: Infinity };
  const appender = await connection.createAppender(BATCHES);
  try {
    return await scanTopic(destination, ({ producerId, producerEpoch, time, messages }) => {
      const producer = producers.get(producerId);
      if (producer === undefined) return false;
      appender.appendInteger(producer);
      appender.appendInteger(producerEpoch);
      appender.appendDouble(time);
      appender.appendInteger(messages);
      appender.endRow();
      return true;
    });
  } finally {
    appender.closeSync();
  }
}
