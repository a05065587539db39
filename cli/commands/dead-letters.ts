import { loadResources } from '../../crds/load.ts';
import type { Plain } from '../../runtime/tools/query/values.ts';
import { type LetterFilter, listLetters } from '../../runtime/tools/dead-letters/list.ts';
import { replayLetters } from '../../runtime/tools/dead-letters/replay.ts';
import { Monitor } from '../../runtime/health/monitor.ts';
import { type CommonOptions, type OutputFormat, selectPipeline } from '../options.ts';
import { counted, formatTable, print, toJson } from '../output.ts';
import { createLog, runService, type ServiceOptions } from '../service.ts';
import { summarise } from '../summary.ts';

export interface ListOptions extends CommonOptions, LetterFilter {
  output: OutputFormat;
  pipeline?: string;
}

export interface ReplayOptions extends CommonOptions, ServiceOptions {
  pipeline?: string;
  configMaps?: string;
  overwrite?: boolean;
}

export async function list(options: ListOptions): Promise<void> {
  const resources = await loadResources(options.file, options);
  const pipeline = selectPipeline(resources, options.pipeline);
  const { count, letters } = await listLetters({ ...options, resources, pipeline }, options);
  if (options.output === 'json')
    return print(`${toJson(letters.map((letter) => ({ ...letter })))}\n`);
  const [first] = letters;
  if (first)
    await print(
      formatTable(
        Object.keys(first),
        letters.map((letter) => Object.values<Plain>({ ...letter })),
      ),
    );
  const shown = count > letters.length ? `; the first ${letters.length} are shown` : '';
  await print(`${counted(count, 'dead letter')} to replay${shown}.\n`);
}

export async function replay(options: ReplayOptions): Promise<void> {
  const resources = await loadResources(options.file, options);
  const pipeline = selectPipeline(resources, options.pipeline);
  const [monitor, log] = [new Monitor(), createLog(options)];
  await runService({ subject: monitor, log }, (stop) =>
    replayLetters(
      { ...options, resources, pipeline, monitor, log, stop },
      { mayOverwrite: options.overwrite },
    ),
  );
  // The offsets between the letters are of no interest here.
  await print(`${summarise({ ...monitor.totals, absent: 0 })}\n`);
}
