/** Draws source, transform and sinks. SQL and word lists are left out, since they may quote records. */
import type { SinkSpec } from '../../crds/pipeline-sinks.ts';
import type { ActivityReport } from '../../crds/pod-reports.ts';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import type { Detail } from './board.ts';
import { counted, rate, sum } from './figures.ts';
import { card, type Html, html } from './html.ts';

type Rates = ActivityReport['rates'];

const DROPPED = {
  filtered: 'filtered',
  deduplicated: 'deduplicated',
  dead_lettered: 'dead-lettered',
};

function node(kind: string, title: string, perSecond: number, lines: string[]): Html {
  return html`<div class="node ${kind}">
    <b>${rate(perSecond)}</b>${title}${lines.map((line) => html`<small>${line}</small>`)}
  </div>`;
}

function destinationOf({ iceberg, kafka, clickhouse }: SinkSpec): string {
  const pattern = iceberg?.dynamic && `${iceberg.dynamic.namespace}.${iceberg.dynamic.table}`;
  if (iceberg) return `Iceberg ${iceberg.mode}: ${pattern ?? iceberg.tableRef?.name ?? ''}`;
  if (kafka) return `Kafka: ${kafka.topic}`;
  return clickhouse ? `ClickHouse: ${clickhouse.table}` : 'Parquet files';
}

export function flowView({ source, sinks }: PipelineSpec, { activities, survey }: Detail): Html {
  const total = (figure: (rates: Rates) => number | undefined): number =>
    sum(activities.map(({ rates }) => Number(figure(rates)) || 0));
  const topics = source.kafka.topics?.join(', ') ?? source.kafka.topicPattern ?? '';
  const dropped = Object.entries(DROPPED).map(
    ([key, word]) => `${rate(total(({ outcomes }) => outcomes[key]))} ${word}`,
  );
  const sent = new Map(Object.entries(survey?.sinkRows ?? {}));
  const totalOf = ({ name }: SinkSpec): string[] =>
    survey?.sinkRows ? [`${counted(sent.get(name) ?? 0, 'row')} sent in all`] : [];
  const outlets = sinks.map((sink) =>
    node(
      'fed',
      sink.name,
      total((rates) => rates.sinks[sink.name]),
      [destinationOf(sink), ...totalOf(sink)],
    ),
  );
  return card(
    'Records',
    html`<div class="flow">
      ${[
        node(
          '',
          'Source',
          total(({ read }) => read),
          [topics, source.format],
        ),
        node(
          'fed',
          'Transform',
          total(({ outcomes }) => outcomes.written),
          dropped,
        ),
      ]}
      <div class="stack">${outlets}</div>
    </div>`,
  );
}
