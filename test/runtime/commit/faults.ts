/** What people and other engines do to a warehouse in a folder. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'lossless-json';

export const ids = (from, to) => Array.from({ length: to - from }, (_, n) => ({ id: from + n }));
export const offsets = (from, to, epoch = 0) => ({ partition: 0, epoch, from, to });

export const failureOf = (work) =>
  work.then(
    () => undefined,
    (error) => error,
  );

export function filesIn(folder, pattern) {
  const all = readdirSync(folder, { recursive: true }).map((file) => join(folder, file));
  return all.filter((path) => pattern.test(path)).sort();
}

/** A table's metadata files, the oldest first. */
export function versionsOf({ warehouse }, name) {
  const number = (path) => Number(/v(\d+)\.metadata/.exec(path)[1]);
  const paths = filesIn(join(warehouse, ...name.split('.')), /v\d+\.metadata\.json$/);
  return paths.sort((a, b) => number(a) - number(b));
}

export function editMetadata(run, name, edit) {
  const path = versionsOf(run, name).at(-1);
  const metadata = parse(readFileSync(path, 'utf8'));
  edit(metadata);
  writeFileSync(path, stringify(metadata));
}

/** Takes `main` back by some snapshots. Properties stay, as in every engine. */
export function rollBack(run, name, snapshots) {
  editMetadata(run, name, (metadata) => {
    const id = metadata.snapshots.at(-1 - snapshots)['snapshot-id'];
    metadata['current-snapshot-id'] = metadata.refs.main['snapshot-id'] = id;
  });
}
