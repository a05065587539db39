import { builtCli } from '../../support/built-cli.ts';
import { pipeline, toYaml } from '../../support/specs.ts';
import type { Contender } from './job.ts';

/** The least that a broker allows by default; it decides how soon a killed member is replaced. */
export const SESSION_MS = 6000;

export const frazil: Contender = {
  name: 'Frazil',
  warmUpSeconds: 0,
  canUpsert: true,
  async command({ stage, workload, topic, intervalMs, name, tables, lakeFile, folder, save }) {
    const { avroSchema } = workload.feed;
    const spec = {
      source: {
        kafka: {
          bootstrapServers: [stage.broker],
          topics: [topic],
          sessionTimeout: `${SESSION_MS}ms`,
        },
        ...(avroSchema && { format: 'avro', schema: { inline: JSON.stringify(avroSchema) } }),
      },
      sinks: tables.map((table) => ({
        name: table.name,
        when: table.status && `message_status = '${table.status}'`,
        iceberg: { tableRef: { name: table.name }, mode: workload.isUpsert ? 'upsert' : 'append' },
      })),
      checkpoint: { interval: `${intervalMs}ms` },
    };
    const file = await save('pipeline.yaml', toYaml([pipeline(spec, name)]));
    const args = [builtCli(), 'run', '-f', lakeFile, file];
    return { program: process.execPath, args, env: { TMPDIR: folder.path } };
  },
};
