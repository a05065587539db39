import { loadResources } from '../../crds/load.ts';
import { formatProblem } from '../../crds/problems.ts';
import { validatePipelines } from '../../runtime/tools/validate.ts';
import { UsageError } from '../errors.ts';
import type { CommonOptions } from '../options.ts';
import { counted, print, printable } from '../output.ts';

export async function validate(options: CommonOptions): Promise<void> {
  const resources = await loadResources(options.file);
  for (const warning of [...resources.warnings, ...(await validatePipelines(resources))]) {
    process.stderr.write(`warning: ${printable(formatProblem(warning))}\n`);
  }
  const { catalogs, tables, pipelines } = resources;
  if (catalogs.length + tables.length + pipelines.length === 0) {
    throw new UsageError('the files hold no IcebergCatalog, IcebergTable or StreamingPipeline');
  }
  const found = [
    counted(catalogs.length, 'catalog'),
    counted(tables.length, 'table'),
    counted(pipelines.length, 'pipeline'),
  ];
  await print(`Valid: ${found.join(', ')}.\n`);
}
