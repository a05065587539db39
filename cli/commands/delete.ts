import { loadResources } from '../../crds/load.ts';
import { didYouMean } from '../../crds/nearest.ts';
import { deadLetterTable, ledgerCatalogName } from '../../crds/pipeline-tables.ts';
import type { Resources } from '../../crds/resources.ts';
import { erase, type Erasure } from '../../runtime/tools/erase.ts';
import { listTargets, type MaintenanceTarget } from '../../runtime/tools/maintain/targets.ts';
import { UsageError } from '../errors.ts';
import { type CommonOptions, type OutputFormat, selectPipeline } from '../options.ts';
import { counted, print, printable } from '../output.ts';

interface ErasureOptions extends CommonOptions {
  output: OutputFormat;
  where: string;
  dryRun?: boolean;
}

export interface DeleteOptions extends ErasureOptions {
  table: string;
  branch: string;
}

export interface DeleteLettersOptions extends ErasureOptions {
  pipeline?: string;
}

export async function deleteRows(options: DeleteOptions): Promise<void> {
  const resources = await loadResources(options.file, options);
  const place = await placeOf(resources, options);
  await report(await erase({ ...options, resources, place }), options);
}

export async function deleteLetters(options: DeleteLettersOptions): Promise<void> {
  const resources = await loadResources(options.file, options);
  const pipeline = selectPipeline(resources, options.pipeline);
  const place = {
    namespace: pipeline.metadata.namespace,
    catalog: ledgerCatalogName(resources, pipeline),
    identifier: deadLetterTable(pipeline).identifier,
  };
  await report(await erase({ ...options, resources, place, branch: 'main' }), options);
}

/** Any table that `maintain` covers, but a ledger. */
async function placeOf(
  resources: Resources,
  { table, warehouse }: DeleteOptions,
): Promise<MaintenanceTarget> {
  const all = await listTargets(resources, warehouse);
  const namesOf = ({ resource, identifier }: MaintenanceTarget): string[] => [
    ...(resource === undefined ? [] : [resource]),
    [...identifier.namespace, identifier.name].join('.'),
  ];
  const [found, ...others] = all.filter((each) => namesOf(each).includes(table));
  if (!found)
    throw new UsageError(
      `the files name no table "${table}"${didYouMean(table, all.flatMap(namesOf))}`,
    );
  if (others.length > 0)
    throw new UsageError(`the files name several tables "${table}"; pass only the files of one`);
  if (found.keepDetailFor !== undefined)
    throw new UsageError(`${table} is a ledger, which holds no record`);
  return found;
}

function report(erasure: Erasure, { output, dryRun }: ErasureOptions): Promise<void> {
  if (output === 'json') return print(`${JSON.stringify(erasure, undefined, 2)}\n`);
  const { table, rowsRemoved, filesRewritten, filesDropped, stillHeldBy } = erasure;
  const would = dryRun ? 'would be ' : '';
  const files = counted(filesRewritten + filesDropped, 'data file');
  const lines = [
    `${table}: ${counted(rowsRemoved, 'row')} ${would}deleted, and ${files} ${would}rewritten or dropped`,
    ...stillHeldBy.map(({ name, type }) => `  the ${type} ${name} still holds matching rows`),
    ...(dryRun ? [] : ['  earlier snapshots hold the values until frazil maintain expires them']),
  ];
  return print(`${lines.map(printable).join('\n')}\n`);
}
