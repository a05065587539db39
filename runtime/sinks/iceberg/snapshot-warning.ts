/** Each commit reads and writes the list of a table's snapshots, so a long one makes commits slow. */
import type { Logger } from 'pino';
import { formatIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';

/** With this many, a commit costs over four times what it does in a new table. */
const MANY_SNAPSHOTS = 5000;
const MESSAGE =
  'the table has so many snapshots that commits are slow; lower maintenance.expireSnapshotsOlderThan, and see that maintenance runs';

/** Warns once of each table, and again only if it has recovered in between. */
export class SnapshotWarning {
  readonly #log: Logger;
  readonly #warned = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  check({ identifier, metadata }: Table): void {
    const [uuid, snapshots] = [metadata['table-uuid'], metadata.snapshots.length];
    // Expiry takes a table just under the limit each hour, which is no recovery.
    if (snapshots < MANY_SNAPSHOTS / 2) this.#warned.delete(uuid);
    if (snapshots < MANY_SNAPSHOTS || this.#warned.has(uuid)) return;
    this.#warned.add(uuid);
    this.#log.warn({ table: formatIdentifier(identifier), snapshots }, MESSAGE);
  }
}
