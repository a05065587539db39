import { setTimeout as sleep } from 'node:timers/promises';
import { type FailureReason, PipelineError } from '../../model/errors.ts';
import { BrokerError } from '../../kafka/failures.ts';
import { errorName } from '../../kafka/kafkajs-internals.ts';

/** No leader yet, a coordinator that is loading or being made, or a transaction that is still ending. */
const BUSY = [5, 14, 15, 51, 88];
const PATIENCE_MS = 10_000;
const TOO_LARGE = "the topic's max.message.bytes is below the sink's maxMessageSize";

const LASTING = new Map([
  [10, TOO_LARGE],
  [18, TOO_LARGE],
  [29, 'grant Write and Read on the topic'],
  [30, 'grant Read on the group'],
  [50, "the broker's transaction.max.timeout.ms is below a minute"],
  [53, 'grant Write on the transactional id'],
  [87, 'the broker refuses a message, as a compacted topic does one with no key'],
]);

export async function onceFree<T>(request: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + PATIENCE_MS;
  for (let pauseMs = 5; ; pauseMs = Math.min(2 * pauseMs, 250)) {
    try {
      return await request();
    } catch (error) {
      if (
        !(error instanceof BrokerError && BUSY.includes(error.code)) ||
        performance.now() > deadline
      )
        throw error;
    }
    await sleep(pauseMs);
  }
}

const OF_SOURCE: FailureReason[] = ['SourceUnavailable', 'SourceRefused', 'SourceChanged'];

/** The connections are those of the source, and speak of one. */
export function asSinkFailure(error: unknown): never {
  if (!(error instanceof PipelineError) || !OF_SOURCE.includes(error.reason)) throw error;
  const why = error instanceof BrokerError && LASTING.get(error.code);
  if (why)
    throw new PipelineError(
      'SinkRefused',
      `Cannot ${error.task}: ${why} (${errorName(error.code)})`,
    );
  throw new PipelineError(
    error.reason === 'SourceRefused' ? 'SinkRefused' : 'SinkUnavailable',
    error.message,
  );
}
