/** One contender's task: a workload, and the new tables that it goes to. */
import { writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { loadResources } from '../../../crds/load.ts';
import { tableDefinition } from '../../../crds/table-definition.ts';
import { scratchFolder, type Command } from '../../lab/support/process.ts';
import { table, toYaml } from '../../support/specs.ts';
import { PARTITIONS, type Stage } from '../stage.ts';
import type { Workload } from './workloads.ts';

export type Job = Awaited<ReturnType<typeof newJob>>;

export interface Contender {
  name: string;
  /** How long after its first commit its compiler is given. */
  warmUpSeconds: number;
  /** Begins the names of its dynamic tables, which stand beside the others'. */
  tablePrefix: string;
  canRun(workload: Workload): boolean;
  /** For a job that has run before, it goes on from there. */
  command(job: Job): Promise<Command>;
}

export interface Timing {
  intervalMs: number;
  /** Kafka's session timeout, which decides how soon a killed member is replaced. */
  sessionMs: number;
}

/** No timeout may end while a contender waits for its next turn. A broker allows a transaction no longer. */
export const PAUSE_MS = 900_000;

/** As many as the machine has cores, for the peers that need to be told. */
export const PARALLELISM = Math.min(PARTITIONS, availableParallelism());

/** Kafka Connect's writers for 200 tables do not fit in less. */
export const heapMiBOf = ({ workload }: Job) => (workload.isDynamic ? 4096 : 1024);

const CODEC = { 'write.parquet.compression-codec': 'zstd', 'write.parquet.compression-level': '1' };
let jobs = 0;

export async function newJob(
  stage: Stage,
  workload: Workload,
  topic: string,
  timing: Timing,
  tablePrefix = '',
) {
  const name = `job${++jobs}`;
  const folder = await scratchFolder('peer');
  const save = async (file: string, text: string) => {
    await writeFile(join(folder.path, file), text);
    return join(folder.path, file);
  };
  const { routes, isDynamic, columns = workload.feed.columns } = workload;
  const tables = (routes?.values ?? [undefined]).map((value, index) => ({
    name: isDynamic ? tablePrefix + value : `${name}t${index}`,
    value,
    when: value && `${routes.column} = '${value}'`,
  }));
  const layout = {
    properties: { ...CODEC, ...(workload.isUpsert && { 'write.upsert.enabled': 'true' }) },
    ...(routes && !isDynamic && { partitionBy: ['day(timestamp)'] }),
    ...(workload.isUpsert && { primaryKey: ['id'] }),
  };
  const lake = [
    ...stage.lake,
    ...tables.map((each) =>
      table(each.name.replaceAll('_', '-'), columns, { name: each.name, ...layout }),
    ),
  ];
  const lakeFile = await save('lake.yaml', toYaml(lake));
  for (const declared of (await loadResources([lakeFile], {})).tables)
    await stage.java.createTable(`db.${declared.spec.name}`, tableDefinition(declared));
  const alerts = workload.hasAlerts ? `${name}-alerts` : undefined;
  if (alerts) await stage.fill(alerts, []);
  const registry = workload.feed.hasRegistry ? (await stage.registry()).url : undefined;
  return {
    stage,
    workload,
    topic,
    ...timing,
    tablePrefix,
    name,
    tables,
    alerts,
    registry,
    lakeFile,
    folder,
    save,
  };
}

/** Frees the disk, and the names of its tables. */
export async function clearJob({ stage, folder, tables, alerts }: Job): Promise<void> {
  await folder.remove();
  for (const { name } of tables) await stage.drop(name);
  if (alerts) await stage.dropTopic(alerts);
}

export const prefixed = (prefix: string, settings: object) =>
  Object.fromEntries(Object.entries(settings).map(([key, value]) => [prefix + key, value]));

export function asProperties(settings: object): string {
  return Object.entries(settings)
    .map(([key, value]) => `${key}=${value}\n`)
    .join('');
}
