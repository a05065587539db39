/** A scratch warehouse, and a pipeline that runs on it in this process. */
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, onTestFinished } from 'vitest';
import { toJson } from '../../cli/output.ts';
import { parseResources } from '../../crds/load.ts';
import { parseIdentifier } from '../../iceberg/catalog/catalog.ts';
import { liveFiles } from '../../iceberg/table/scan.ts';
import { maintain } from '../../runtime/tools/maintain/maintain.ts';
import { currentSchema, headOf } from '../../iceberg/spec/metadata.ts';
import { formatType } from '../../iceberg/spec/type-syntax.ts';
import { Catalogs } from '../../runtime/config/catalogs.ts';
import { auditPipeline } from '../../runtime/tools/audit/audit.ts';
import { runQuery } from '../../runtime/tools/query/query.ts';
import { traceRecord } from '../../runtime/tools/audit/trace.ts';
import { runPipeline } from '../../runtime/pipeline.ts';
import { Monitor } from '../../runtime/health/monitor.ts';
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

/** Every sink is in the folder's `warehouse`. In place of records it takes a `Source`. */
export async function ingest(
  specs,
  records,
  folder = scratchFolder(),
  warehouse = join(folder, 'warehouse'),
) {
  mkdirSync(folder, { recursive: true });
  const resources = loadSpecs(specs, warehouse);
  const [pipeline] = resources.pipelines;
  const from = records.poll ? { letters: records } : { input: join(folder, 'input.jsonl') };
  if (from.input)
    writeFileSync(from.input, Buffer.isBuffer(records) ? records : jsonLines(records));
  const monitor = new Monitor();
  const stop = new AbortController().signal;
  await runPipeline({
    resources,
    pipeline,
    ...from,
    warehouse,
    monitor,
    stop,
    log: pino({ level: 'silent' }),
  });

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
  const load = async (name) =>
    (await new Catalogs(resources, warehouse).open('default', 'lake')).loadTable(
      parseIdentifier(name),
    );
  const filesOf = (name) =>
    readdirSync(join(warehouse, '_sinks', name), { recursive: true })
      .filter((file) => /\.(parquet|jsonl)$/.test(file))
      .sort();
  return {
    folder,
    resources,
    totals: monitor.totals,
    report: monitor.report(),
    /** The paths of a sink's files, within its folder. */
    filesOf,
    linesOf: (name) =>
      filesOf(name).flatMap((file) =>
        readFileSync(join(warehouse, '_sinks', name, file), 'utf8')
          .trimEnd()
          .split('\n'),
      ),
    trace: async (offset) =>
      (
        await traceRecord(
          { resources, pipeline, warehouse },
          { topic: 'events', partition: 0, offset },
        )
      ).fates,
    /** Each column as `name: type`, with ! if it is required. */
    columnsOf: async (name) =>
      currentSchema((await load(name)).metadata).fields.map(
        (field) =>
          `${field.name}: ${formatType(field.type).replace(/,(?=\d)/, ', ')}${field.required ? '!' : ''}`,
      ),
    load,
    /** The report of each table, by its name. */
    maintain: async (options = {}) => {
      const reports = {};
      for await (const report of maintain({
        resources,
        tables: resources.tables,
        pipelines: resources.pipelines,
        ...options,
      })) {
        expect(report.errors).toEqual([]);
        reports[report.table] = report;
      }
      return reports;
    },
    /** The live data and delete files. */
    filesIn: async (name, ref = undefined) => {
      const table = await load(name);
      return liveFiles(table, headOf(table.metadata, ref));
    },
    warehouse,
    texts,
    query,
    column: async (sql) => (await query(sql)).flat(),
    audit: (options = {}) => auditPipeline({ resources, pipeline, warehouse }, options),
    deadLetters: () =>
      query('SELECT "offset", reason, detail FROM frazil_default.test_dead_letters ORDER BY 1'),
  };
}

/** Each call adds records to one input and ingests them, as a checkpoint of a new process. */
export function stream(specs, folder = scratchFolder(), warehouse = undefined) {
  let records = [];
  return (more, edited = specs) => {
    records = records.concat(more);
    return ingest((specs = edited), records, folder, warehouse);
  };
}
