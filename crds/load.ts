import { crossCheck } from './cross-checks.ts';
import type { Declared } from './cross-checks.ts';
import { DEFAULT_NAMESPACE } from './fields.ts';
import { identify } from './identify.ts';
import { textAt } from './plain-data.ts';
import { formatPath, SpecError } from './problems.ts';
import type { Problem } from './problems.ts';
import { Resources } from './resources.ts';
import { readSpecFiles } from './spec-files.ts';
import type { SpecFile } from './spec-files.ts';
import { validate } from './validate.ts';
import type { Finding } from './validate.ts';
import { readDocuments } from './yaml-documents.ts';
import type { Written } from './yaml-documents.ts';

/**
 * Reads what `kubectl apply -f` would: files, folders of YAML files, and `-` for standard input.
 * @throws SpecError with every problem found
 */
export async function loadResources(paths: string[]): Promise<Resources> {
  const problems: Problem[] = [];
  return assemble(await readSpecFiles(paths, problems), problems);
}

/** As `loadResources`, from text. */
export function parseResources(files: SpecFile[]): Resources {
  return assemble(files, []);
}

function assemble(files: SpecFile[], problems: Problem[]): Resources {
  const warnings: Problem[] = [];
  const declared: Declared[] = [];
  const rejected: Problem[] = [];

  for (const written of files.flatMap(({ file, text }) => readDocuments(file, text, problems))) {
    const { kind, error, warning } = identify(written.value);
    if (error) problems.push(written.place(error));
    if (warning) warnings.push(written.place(warning));
    if (!kind) continue;
    const { resource, findings } = validate(kind, written.value);
    for (const finding of findings) {
      rejected.push(kind === 'Secret' ? placeDiscreetly(written, finding) : written.place(finding));
    }
    const namespace = textAt(written.value, ['metadata', 'namespace']) ?? DEFAULT_NAMESPACE;
    const name = textAt(written.value, ['metadata', 'name']);
    declared.push({ ...written, kind, namespace, name, resource });
  }

  // What could not be read may be the very thing that a reference names.
  if (problems.length === 0) crossCheck(declared, problems, warnings);
  const all = [...problems, ...rejected];
  if (all.length > 0) throw new SpecError(inReadingOrder(all, files));
  const loaded = declared.flatMap(({ resource, place }) => (resource ? { resource, place } : []));
  return new Resources(loaded, inReadingOrder(warnings, files));
}

/** A slip in a Secret's YAML can turn a value into a key, so its keys are not repeated either. */
function placeDiscreetly(written: Written, finding: Finding): Problem {
  const { path, inKey } = finding;
  const shown = path.slice(0, path[0] === 'metadata' ? 2 : 1);
  if (inKey) shown.pop();
  return { ...written.place(finding), field: formatPath(shown) };
}

function inReadingOrder(problems: Problem[], files: SpecFile[]): Problem[] {
  const ranks = new Map(files.map(({ file }, index) => [file, index]));
  const rank = ({ file }: Problem): number => ranks.get(file) ?? -1;
  return problems.toSorted((a, b) => rank(a) - rank(b) || a.line - b.line || a.column - b.column);
}
