import type { Context } from '../context.ts';
import type { Origin } from '../model/ledger/state.ts';
import { partitionKey, type RecordBatch, sliceOf } from '../model/source.ts';
import { primaryKeyOf } from '../transform/sql/upserts.ts';
import { currentSchema } from '../../iceberg/spec/metadata.ts';
import { changeFormatOf } from './envelopes/formats.ts';
import type { ChangeFormat, Message } from './envelopes/message.ts';

export interface Read extends Message {
  /** It is the tombstone that follows a delete, and so says nothing new. */
  isEcho?: boolean;
}

interface Last {
  offset: number;
  origin: Origin;
  isDelete: boolean;
}

type ReaderContext = Pick<Context, 'pipeline' | 'ledger' | 'targets'>;

/** Reads records as messages. It outlives intakes, since a tombstone's table is that of the record before it. */
export class ChangeReader {
  readonly #context: ReaderContext;
  readonly #format: ChangeFormat;
  readonly #last = new Map<string, Last>();

  constructor(context: ReaderContext) {
    this.#context = context;
    this.#format = changeFormatOf(context.pipeline.spec.source.format);
  }

  /** @throws BadRecord */
  read(batch: RecordBatch, index: number): Read | undefined {
    const [value, key] = [
      sliceOf(batch.bytes, batch.values, index),
      sliceOf(batch.bytes, batch.keys, index),
    ];
    const offset = batch.offsets[index] ?? 0;
    const read = value ? this.#format.read(value, key) : 'tombstone';
    const message: Read | undefined =
      read === 'tombstone' ? this.#tombstone(batch, offset, key) : read;
    if (message?.origin.table === undefined) return message;
    const isDelete = read !== 'tombstone' && message.changes[0]?.op === 'delete';
    this.#last.set(partitionKey(batch), { offset, origin: message.origin, isDelete });
    return message;
  }

  #tombstone(batch: RecordBatch, offset: number, key: Buffer | undefined): Read | undefined {
    const names = this.#keyNames();
    const row = names && this.#format.readKey?.(key, names);
    if (!row) return undefined;
    const last = this.#last.get(partitionKey(batch));
    const changes = [{ op: 'delete' as const, row }];
    if (last?.offset === offset - 1) return { origin: last.origin, changes, isEcho: last.isDelete };
    const position = this.#context.ledger.state.position(batch);
    const isCurrent = last && last.offset < offset && last.offset >= (position?.offset ?? 0);
    return {
      origin: (isCurrent ? last.origin : position?.origin) ?? this.#originOfTopic(batch.topic),
      changes,
    };
  }

  /** Debezium's topics are named `prefix.database.table`. */
  #originOfTopic(topic: string): Origin {
    const [table, database] = topic.split('.').reverse();
    return this.#context.pipeline.spec.source.format === 'json' ? {} : { database, table };
  }

  /** Undefined if no sink takes deletes. */
  #keyNames(): string[] | undefined {
    const { pipeline, targets } = this.#context;
    const index = pipeline.spec.sinks.findIndex(({ iceberg }) => iceberg?.mode === 'upsert');
    if (index < 0) return undefined;
    const table = targets.bySink[index]?.table;
    return table
      ? primaryKeyOf(currentSchema(table.metadata))
      : (pipeline.spec.sinks[index]?.iceberg?.dynamic?.primaryKey ?? []);
  }
}
