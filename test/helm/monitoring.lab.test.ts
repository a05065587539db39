import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { collectDefaultMetrics } from 'prom-client';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { OperatorMonitor } from '../../operator/telemetry.ts';
import { Monitor } from '../../runtime/health/monitor.ts';
import { promtool } from '../lab/promtool.ts';
import { run } from '../lab/support/process.ts';
import { ROOT } from '../support/built-cli.ts';
import { scratchFolder } from '../support/workspace.ts';

const ALERTS = join(ROOT, 'helm/monitoring/alerts.yaml');
const { rules } = parse(readFileSync(ALERTS, 'utf8')).groups[0];
const { panels } = JSON.parse(readFileSync(join(ROOT, 'helm/monitoring/dashboard.json'), 'utf8'));
const queries = panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
const WHO = 'namespace="n", frazil_dev_pipeline="p"';

/** A sample each minute for an hour. A case replaces some of these. */
const HEALTHY = {
  'frazil_ready{}': '1x60',
  'frazil_lag_known{}': '1x60',
  'frazil_records_read_total{}': '0+1000x60',
  'frazil_lag_offsets{partition="0"}': '90000 10 '.repeat(31).trim(),
  'frazil_watermark_timestamp_seconds{}': '1000+60x60',
  'frazil_checkpoints_total{result="failed"}': '0x60',
  'frazil_offsets_total{outcome="dead_lettered"}': '0x54 1x6',
  'frazil_offsets_total{outcome="lost"}': '0x60',
};
const CASES = [
  ['none', {}],
  ['none', { 'frazil_watermark_timestamp_seconds{}': '0x60' }],
  [
    'none',
    { 'frazil_watermark_timestamp_seconds{}': '1000x60', 'frazil_records_read_total{}': '5x60' },
  ],
  ['FrazilCheckpointsFailing', { 'frazil_checkpoints_total{result="failed"}': '0x54 1x6' }],
  ['FrazilNotIngesting', { 'frazil_ready{}': '1x50 0x10' }],
  ['FrazilLagGrowing', { 'frazil_lag_offsets{partition="0"}': '0+500x60' }],
  ['FrazilTablesStale', { 'frazil_lag_seconds{partition="0"}': '0+60x60' }],
  ['FrazilMirrorDelayed', { 'frazil_source_delay_seconds{sink="s"}': '1000x60' }],
  ['none', { 'frazil_source_delay_seconds{sink="s"}': '0x50 1000x5 0x5' }],
  ['FrazilLagUnknown', { 'frazil_lag_known{}': '1x40 0x20' }],
  ['FrazilNotIngesting', { 'frazil_lag_known{}': '1x40 0x20', 'frazil_ready{}': '1x40 0x20' }],
  ['FrazilWatermarkStuck', { 'frazil_watermark_timestamp_seconds{}': '1000x60' }],
  ['FrazilDeadLettersRising', { 'frazil_offsets_total{outcome="dead_lettered"}': '0+1x60' }],
  ['FrazilOffsetsLost', { 'frazil_offsets_total{outcome="lost"}': '_x50 7x10' }],
  ['FrazilOffsetsLost', { 'frazil_log_divergences_total{}': '0x50 1x10' }],
  ['FrazilOffsetsLost', { 'frazil_pipeline_stalled{reason="OffsetsLost"}': '1x60' }],
  ['FrazilTableDiffers', { 'frazil_table_differs{table="shop.orders"}': '1x60' }],
  ['FrazilPipelineStalled', { 'frazil_pipeline_stalled{reason="BadRecord"}': '1x60' }],
];

let program;
beforeAll(async () => void (program = await promtool()));

function check(command, document) {
  const file = join(scratchFolder(), 'file.yaml');
  writeFileSync(file, stringify(document, { lineWidth: 0 }));
  return run({ program, args: [command, 'rules', file] });
}

test.each(CASES)('the only alert is %s, for %j', async (alert, changes) => {
  const input = Object.entries({ ...HEALTHY, ...changes }).map(([name, values]) => ({
    series: name.replace('{', `{${WHO},`),
    values,
  }));
  const firing = {
    expr: 'count by (alertname, namespace, frazil_dev_pipeline) (ALERTS{alertstate="firing"})',
    eval_time: '60m',
    exp_samples: alert === 'none' ? [] : [{ labels: `{alertname="${alert}", ${WHO}}`, value: 1 }],
  };
  const tests = [{ interval: '1m', input_series: input, promql_expr_test: [firing] }];
  expect(await check('test', { rule_files: [ALERTS], tests })).toContain('SUCCESS');
});

test('every alert has a case', () => {
  const alerts = rules.flatMap(({ alert }) => alert ?? []);
  expect(new Set(CASES.map(([alert]) => alert))).toEqual(new Set(['none', ...alerts]));
});

test("the dashboard's queries are PromQL", async () => {
  const recorded = queries.map((expr, index) => ({
    record: `q${index}`,
    expr: expr.replace('$__rate_interval', '1m'),
  }));
  expect(await check('check', { groups: [{ name: 'dashboard', rules: recorded }] })).toContain(
    'SUCCESS',
  );
});

test('every metric that they name exists', () => {
  const monitors = [new Monitor(), new OperatorMonitor()];
  collectDefaultMetrics({ register: monitors[0].registry });
  const known = monitors.flatMap(({ registry }) =>
    registry.getMetricsAsArray().map(({ name }) => name),
  );
  const named = [...queries, ...rules.map(({ expr }) => expr)]
    .join(' ')
    .match(/\b(frazil_(?!dev_)|process_)\w+/g);
  expect(known).toEqual(expect.arrayContaining(named.map((name) => name.replace(/_bucket$/, ''))));
});
