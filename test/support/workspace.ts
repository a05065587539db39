/** A scratch warehouse, and a pipeline that runs on it in this process. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { toJson } from '../../cli/output.ts';
import { parseResources } from '../../crds/load.ts';
import { auditPipeline } from '../../runtime/inspect/audit.ts';
import { runQuery } from '../../runtime/inspect/query.ts';
import { runPipeline } from '../../runtime/pipeline.ts';
import { Monitor } from '../../runtime/monitor.ts';
import { catalog, toYaml } from './specs.ts';

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'frazil-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function loadSpecs(specs, warehouse = '/unused') {
  const text = toYaml([catalog({ type: 'hadoop', warehouse }), ...specs]);
  return parseResources([{ file: 'spec.yaml', text }]);
}

/** Records are objects, or text or bytes to send as they are. */
export function jsonLines(records) {
  const encode = (record) =>
    Buffer.from(
      typeof record === 'string' || Buffer.isBuffer(record) ? record : JSON.stringify(record),
    );
  return Buffer.concat(records.flatMap((record) => [encode(record), Buffer.from('\n')]));
}

export async function ingest(specs, records, folder = scratchFolder()) {
  const resources = loadSpecs(specs, join(folder, 'warehouse'));
  const [pipeline] = resources.pipelines;
  const input = join(folder, 'input.jsonl');
  writeFileSync(input, jsonLines(records));
  const monitor = new Monitor();
  const stop = new AbortController().signal;
  await runPipeline({ resources, pipeline, input, monitor, stop, log: pino({ level: 'silent' }) });

  /** Each row as an array of its values' JSON text, so that no digit is lost on the way. */
  const texts = async (sql) => {
    const rows = [];
    await runQuery({ resources, sql }, async ({ batches }) => {
      for await (const batch of batches)
        rows.push(...batch.map((row) => row.map((value) => toJson(value))));
    });
    return rows;
  };
  const query = async (sql) => (await texts(sql)).map((row) => row.map((text) => JSON.parse(text)));
  return {
    folder,
    resources,
    totals: monitor.totals,
    texts,
    query,
    column: async (sql) => (await query(sql)).flat(),
    audit: () => auditPipeline(resources, pipeline),
    deadLetters: () =>
      query('SELECT "offset", reason, detail FROM frazil_default.test_dead_letters ORDER BY 1'),
  };
}
