import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { nodeProgram } from '../../lab/image/node.ts';
import { builtCli, ROOT } from '../../support/built-cli.ts';
import { pipeline, toYaml } from '../../support/specs.ts';
import type { Contender, Job } from './job.ts';
import type { Workload } from './workloads.ts';

const [, NODE_OPTIONS] = /NODE_OPTIONS=(\S+)/.exec(readFileSync(join(ROOT, 'Dockerfile'), 'utf8'));

function sourceOf({ stage, workload: { feed }, topic, registry, sessionMs }: Job) {
  const { format, schema, debezium } = feed;
  return {
    kafka: { bootstrapServers: [stage.broker], topics: [topic], sessionTimeout: `${sessionMs}ms` },
    format,
    ...(registry
      ? { schemaRegistry: { url: registry } }
      : schema && { schema: { inline: schema } }),
    // The release knows only the older spelling.
    ...(debezium && (format === 'json' ? { format: 'debezium-json' } : { envelope: 'debezium' })),
  };
}

function transformOf({ words, routes, isDeduplicated }: Workload) {
  if (isDeduplicated) return { deduplicate: { key: ['id'], window: '24h' } };
  if (!words) return undefined;
  const isListed = "matches_list(message_body, 'list')";
  const expression = `CASE WHEN ${isListed} THEN 'PROFANITY' ELSE 'SAFE' END`;
  return routes
    ? { columns: [{ name: routes.column, expression }] }
    : { filter: `NOT ${isListed}` };
}

function sinksOf({ workload, tables, alerts, tablePrefix }: Job, options: object) {
  if (workload.isDynamic) {
    const table = `${tablePrefix}\${${workload.routes.column}}`;
    const dynamic = { catalogRef: { name: 'lake' }, namespace: 'db', table };
    return [{ name: 'tables', iceberg: { dynamic } }];
  }
  const mode = workload.isUpsert ? 'upsert' : 'append';
  return [
    ...tables.map(({ name, when }) => ({
      name,
      when,
      iceberg: { tableRef: { name }, mode, ...options },
    })),
    ...(alerts ? [{ name: 'alerts', when: tables[0].when, kafka: { topic: alerts } }] : []),
  ];
}

/** @param options more for each Iceberg sink */
export async function argumentsOf(job: Job, options = {}): Promise<string[]> {
  const { workload, intervalMs, name, lakeFile, save } = job;
  const spec = {
    source: sourceOf(job),
    wordLists: workload.words && [{ name: 'list', words: workload.words }],
    transform: transformOf(workload),
    sinks: sinksOf(job, options),
    checkpoint: { interval: `${intervalMs}ms` },
  };
  return ['run', '-f', lakeFile, await save('pipeline.yaml', toYaml([pipeline(spec, name)]))];
}

/** Once for each build, as the image does. */
function compiledCode(node: string): string {
  const folder = join(builtCli(), '../../compiled');
  const env = { ...process.env, NODE_COMPILE_CACHE: folder };
  if (!existsSync(folder)) execFileSync(node, [join(builtCli(), '../precompile.js')], { env });
  return folder;
}

export const frazil: Contender = {
  name: 'Frazil',
  warmUpSeconds: 0,
  tablePrefix: 'frazil_',
  canRun: () => true,
  async command(job) {
    const args = [builtCli(), ...(await argumentsOf(job))];
    const program = await nodeProgram();
    return {
      program,
      args,
      env: { TMPDIR: job.folder.path, NODE_OPTIONS, NODE_COMPILE_CACHE: compiledCode(program) },
    };
  },
};
