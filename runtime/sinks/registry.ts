import { kindOf, type SinkKind, type SinkSpec } from '../../crds/pipeline-sinks.ts';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import type { Subject } from '../config/options.ts';
import type { SinkTraits } from '../model/rows.ts';
import { CLICKHOUSE } from './clickhouse/type.ts';
import { ICEBERG } from './iceberg/type.ts';
import { KAFKA } from './kafka/type.ts';
import { PARQUET } from './parquet/type.ts';
import type { Sink, SinkOptions, SinkType } from './sink.ts';

const SINK_TYPES: Record<SinkKind, SinkType> = {
  iceberg: ICEBERG,
  parquet: PARQUET,
  kafka: KAFKA,
  clickhouse: CLICKHOUSE,
};

export function traitsOf(spec: PipelineSpec): SinkTraits[] {
  return spec.sinks.map((sink) => SINK_TYPES[kindOf(sink)].traits(sink, spec));
}

/** On a local warehouse, a folder stands in for each sink that would need a server. */
export function typeOf({ warehouse }: Subject, sink: SinkSpec): SinkType {
  const type = SINK_TYPES[kindOf(sink)];
  return warehouse === undefined || type.isTwoPhase ? type : PARQUET;
}

/** Each type that the pipeline may have to do with, and the indexes of its sinks. */
export function typesOf(subject: Subject): { type: SinkType; indexes: number[] }[] {
  const { sinks } = subject.pipeline.spec;
  return Object.values(SINK_TYPES).flatMap((type) => {
    const indexes = sinks.flatMap((sink, index) => (typeOf(subject, sink) === type ? index : []));
    return type.isTwoPhase || indexes.length > 0 ? { type, indexes } : [];
  });
}

export async function openSinks(options: SinkOptions, types = typesOf(options)): Promise<Sink[]> {
  const opened = await Promise.all(types.map(({ type, indexes }) => type.open(options, indexes)));
  return opened.flat();
}
