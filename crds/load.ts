import { crossCheck } from './cross-checks.ts';
import type { Declared } from './cross-checks.ts';
import { DEFAULT_NAMESPACE } from './fields.ts';
import { identify } from './identify.ts';
import { type MountFolders, readMounted } from './mounts.ts';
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
export async function loadResources(
  paths: string[],
  mounts: MountFolders = {},
): Promise<Resources> {
  const problems: Problem[] = [];
  const resources = assemble(await readSpecFiles(paths, problems), problems);
  resources.mount(await readMounted(mounts.secrets), await readMounted(mounts.configMaps));
  return resources;
}

/** As `loadResources`, from text. */
export function parseResources(files: SpecFile[]): Resources {
  return assemble(files, []);
}

function assemble(files: SpecFile[], problems: Problem[]): Resources {
  const documents = files.flatMap(({ file, text }) => readDocuments(file, text, problems));
  const allWereRead = problems.length === 0;
  const warnings: Problem[] = [];
  const declared: Declared[] = [];
  const namesOfUnknownKind = new Set<string | undefined>();

  for (const written of documents) {
    const { kind, error, warning } = identify(written.value);
    const namespace = textAt(written.value, ['metadata', 'namespace']) ?? DEFAULT_NAMESPACE;
    const name = textAt(written.value, ['metadata', 'name']);
    if (warning) warnings.push(written.place(warning));
    if (error) {
      problems.push(written.place(error));
      namesOfUnknownKind.add(name);
    }
    if (!kind) continue;
    const { resource, findings } = validate(kind, written.value);
    for (const finding of findings) {
      problems.push(kind === 'Secret' ? placeDiscreetly(written, finding) : written.place(finding));
    }
    declared.push({ ...written, kind, namespace, name, resource });
  }

  // What could not be read may be the very thing that a reference names.
  const mayBeUnread = (name: string): boolean => !allWereRead || namesOfUnknownKind.has(name);
  const across = crossCheck(declared, mayBeUnread);
  const all = [...problems, ...across.problems];
  if (all.length > 0) throw new SpecError(inReadingOrder(all, files));
  const loaded = declared.flatMap(({ resource, place }) => (resource ? { resource, place } : []));
  return new Resources(loaded, inReadingOrder([...warnings, ...across.warnings], files));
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
