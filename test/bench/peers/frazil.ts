import { builtCli } from '../../support/built-cli.ts';
import { pipeline, toYaml } from '../../support/specs.ts';
import type { Contender, Job } from './job.ts';

/** The least that a broker allows by default; it decides how soon a killed member is replaced. */
export const SESSION_MS = 6000;

/** @param options more for each Iceberg sink */
export async function argumentsOf(job: Job, options = {}): Promise<string[]> {
  const { stage, workload, topic, intervalMs, name, tables, lakeFile, save } = job;
  const { avroSchema, isDebezium } = workload.feed;
  const { words, isDeduplicated } = workload;
  const mode = workload.isUpsert ? 'upsert' : 'append';
  const spec = {
    source: {
      kafka: {
        bootstrapServers: [stage.broker],
        topics: [topic],
        sessionTimeout: `${SESSION_MS}ms`,
      },
      ...(avroSchema && { format: 'avro', schema: { inline: JSON.stringify(avroSchema) } }),
      ...(isDebezium && { format: 'debezium-json' }),
    },
    ...(words && {
      wordLists: [{ name: 'list', words }],
      transform: { filter: "NOT matches_list(message_body, 'list')" },
    }),
    ...(isDeduplicated && { transform: { deduplicate: { key: ['id'], window: '24h' } } }),
    sinks: tables.map((table) => ({
      name: table.name,
      when: table.status && `message_status = '${table.status}'`,
      iceberg: { tableRef: { name: table.name }, mode, ...options },
    })),
    checkpoint: { interval: `${intervalMs}ms` },
  };
  return ['run', '-f', lakeFile, await save('pipeline.yaml', toYaml([pipeline(spec, name)]))];
}

export const frazil: Contender = {
  name: 'Frazil',
  warmUpSeconds: 0,
  canRun: () => true,
  async command(job) {
    const args = [builtCli(), ...(await argumentsOf(job))];
    return { program: process.execPath, args, env: { TMPDIR: job.folder.path } };
  },
};
