import { withWorkspace } from '../../iceberg/parquet/workspace.ts';
import type { RowIntake } from '../checkpoint/intakes.ts';
import type { Segment } from '../buffer/micro-batch.ts';
import { Verdicts } from '../checkpoint/verdicts.ts';
import type { Context } from '../context.ts';
import { internalSql } from '../transform/sql/metadata.ts';
import { selectRows } from '../transform/sql/routing.ts';
import type { LiveSink } from './sink.ts';

const DELIVERY_BYTES = 16 * 2 ** 20;

interface Batch {
  intake: RowIntake;
  segments: Segment[];
  delivered: Promise<void>;
}

/** Takes segments to one live sink, in order and at its own pace. Those that wait go together. */
export class Lane {
  readonly #context: Context;
  readonly #index: number;
  readonly #sink: LiveSink;
  #last: Promise<void> = Promise.resolve();
  #waiting: Batch | undefined;

  constructor(context: Context, index: number, sink: LiveSink) {
    this.#context = context;
    this.#index = index;
    this.#sink = sink;
  }

  /** After a lasting failure nothing more is sent, or the sink would pass over what failed. */
  push(intake: RowIntake, segment: Segment): Promise<void> {
    const waiting = this.#waiting;
    const size = waiting?.segments.reduce((sum, each) => sum + each.size, segment.size) ?? 0;
    if (waiting?.intake === intake && size <= DELIVERY_BYTES) {
      waiting.segments.push(segment);
      return waiting.delivered;
    }
    const segments = [segment];
    const delivered = this.#last.then(() => {
      if (this.#waiting?.segments === segments) this.#waiting = undefined;
      return this.#deliver(intake, segments);
    });
    this.#waiting = { intake, segments, delivered };
    this.#last = delivered;
    delivered.catch(() => undefined);
    return delivered;
  }

  /** Once every segment so far is delivered or given up, and reading starts afresh from the ledger. */
  reset(): void {
    this.#last = Promise.resolve();
    this.#waiting = undefined;
  }

  async #deliver(intake: RowIntake, segments: Segment[]): Promise<void> {
    const { engine, retrier, pipeline } = this.#context;
    const { signal, ranges: partitions } = intake;
    const attempt = (): Promise<void> =>
      engine.use(async (connection) => {
        const { routing } = await Verdicts.of(connection, intake, segments, this.#context);
        const query = `${selectRows(routing, this.#index, ['slot', 'offset'].map(internalSql))} ORDER BY 1, 2`;
        const columns = routing.sinks[this.#index]?.columns.map(({ name }) => name) ?? [];
        await withWorkspace(
          { connection, scratchDirectory: engine.directory, signal },
          (workspace) => this.#sink.deliver(workspace, { partitions, query, columns }),
        );
      });
    signal.throwIfAborted();
    await retrier.run(`the sink ${pipeline.spec.sinks[this.#index]?.name ?? ''}`, attempt, {
      deadline: signal,
    });
  }
}
