import type { SourceOptions } from '../sources/open.ts';
import type { LedgerRow } from '../model/ledger/rows.ts';
import { positionOf } from '../model/ledger/sink-position.ts';
import type { Stamp } from '../model/ledger/stamp.ts';
import type { Program } from '../transform/sql/terms.ts';
import type { ClickHouseSink } from './clickhouse/clickhouse-sink.ts';
import { type FileSink, fileSinkOf } from './parquet/folder.ts';
import type { Folders } from '../config/folders.ts';
import { marksKey } from './kafka/marks.ts';
import type { LiveSink, Place } from './sink.ts';

/** A pipeline's sinks that are no Iceberg table, each by its index in the spec. */
export class Sinks {
  readonly files = new Map<number, FileSink>();
  readonly live = new Map<number, LiveSink>();
  readonly clickHouse = new Map<number, ClickHouseSink>();
  readonly #liveByName = new Map<string, LiveSink>();

  /** Reaches no server yet. */
  static async open(options: SourceOptions, folders: Folders): Promise<Sinks> {
    const sinks = new Sinks();
    for (const [index, sink] of options.pipeline.spec.sinks.entries()) {
      const files = fileSinkOf(options.pipeline, sink, folders);
      if (files) sinks.files.set(index, files);
      else if (sink.kafka) {
        const { KafkaSink } = await import('./kafka/kafka-sink.ts');
        sinks.live.set(index, new KafkaSink(options, index, sink.kafka));
      } else if (sink.clickhouse) {
        const { ClickHouseSink } = await import('./clickhouse/clickhouse-sink.ts');
        const table = new ClickHouseSink(options, index, sink.clickhouse);
        sinks.live.set(index, table);
        sinks.clickHouse.set(index, table);
      }
      const live = sinks.live.get(index);
      if (live) sinks.#liveByName.set(sink.name, live);
    }
    return sinks;
  }

  async connect(): Promise<void> {
    for (const sink of this.live.values()) await sink.connect();
  }

  async refresh(): Promise<void> {
    for (const sink of this.clickHouse.values()) await sink.connect();
  }

  async adopt(places: Place[], stamp: Stamp): Promise<void> {
    for (const sink of this.files.values()) await sink.check(stamp);
    for (const sink of this.live.values()) await sink.adopt(places, stamp);
  }

  /**
   * Adds to a checkpoint's rows where the live sinks put their records, once all are delivered.
   * @throws TargetChanged
   */
  async addReceipts(rows: LedgerRow[]): Promise<void> {
    for (const { to } of rows) {
      const kept = Object.entries(to.sinks ?? {}).filter(([name]) => this.#liveByName.has(name));
      to.sinks = kept.length > 0 ? Object.fromEntries(kept) : undefined;
    }
    for (const [name, sink] of this.#liveByName) {
      const taken = rows.filter(({ sinkRows }) =>
        sinkRows.some(([taker, count]) => taker === name && count > 0),
      );
      if (taken.length > 0) await sink.verify();
      for (const row of taken) {
        const { topic, partition, fromOffset: from, to } = row;
        const range = { topic, partition, epoch: to.epoch, from, to: to.offset };
        const { position, marks } = sink.receiptOf(range, positionOf(to.sinks, name));
        to.sinks = { ...to.sinks, [name]: position };
        if (marks) row.routes = [...(row.routes ?? []), [marksKey(name), marks]];
      }
    }
  }

  /** Tells whether any was missing. */
  async createTables({ sinks }: Program): Promise<boolean> {
    const missing = [...this.clickHouse].filter(([, table]) => table.isMissing);
    for (const [index, table] of missing)
      await table.create(sinks[index]?.outputs.map(({ column }) => column) ?? []);
    return missing.length > 0;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.live.values()].map((sink) => sink.close()));
  }
}
