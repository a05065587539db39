/** What a REST catalog's server does with a commit, for catalogs that have no server. */
import { IcebergError } from '../errors.ts';
import {
  hasLineage,
  MAIN_BRANCH,
  refByName,
  snapshotById,
  type Snapshot,
  type TableMetadata,
} from './metadata.ts';
import { countProperty } from './properties.ts';
import {
  LAST_ADDED,
  type TableChange,
  type TableRequirement,
  type TableUpdate,
} from './updates.ts';

const DEFAULT_PREVIOUS_VERSIONS = 100;

/**
 * Returns the next version of the metadata, and leaves `base` as it was.
 * @throws CommitConflict if a requirement does not hold
 */
export function applyChange(
  base: TableMetadata,
  baseLocation: string,
  change: TableChange,
): TableMetadata {
  for (const requirement of change.requirements) checkRequirement(base, requirement);

  // A change that adds a snapshot is dated by it, so that travelling to its time finds it.
  const added = change.updates.findLast((update) => update.action === 'add-snapshot');
  const time = Math.max(added?.snapshot['timestamp-ms'] ?? Date.now(), base['last-updated-ms']);
  const updated = change.updates.reduce(applyUpdate, { ...base, 'last-updated-ms': time });
  const expired = change.updates.flatMap((update) =>
    update.action === 'remove-snapshots' ? update['snapshot-ids'] : [],
  );
  const next = expired.length > 0 ? removeSnapshots(updated, new Set(expired)) : updated;

  const limit = 'write.metadata.previous-versions-max';
  const kept = Math.max(1, countProperty(next.properties, limit, DEFAULT_PREVIOUS_VERSIONS));
  const previous = { 'timestamp-ms': base['last-updated-ms'], 'metadata-file': baseLocation };
  return { ...next, 'metadata-log': [...base['metadata-log'], previous].slice(-kept) };
}

function checkRequirement(metadata: TableMetadata, requirement: TableRequirement): void {
  switch (requirement.type) {
    case 'assert-table-uuid':
      if (metadata['table-uuid'].toLowerCase() === requirement.uuid.toLowerCase()) return;
      throw new IcebergError('CommitConflict', 'the table was replaced by another of its name');
    case 'assert-ref-snapshot-id': {
      const head = refByName(metadata, requirement.ref)?.['snapshot-id'] ?? null;
      if (head === requirement['snapshot-id']) return;
      throw new IcebergError('CommitConflict', `another writer moved ${requirement.ref} first`);
    }
    case 'assert-current-schema-id': {
      checkSame('schema', metadata['current-schema-id'], requirement['current-schema-id']);
      return;
    }
    case 'assert-last-assigned-field-id': {
      checkSame('schema', metadata['last-column-id'], requirement['last-assigned-field-id']);
      return;
    }
    case 'assert-default-spec-id': {
      checkSame('partitioning', metadata['default-spec-id'], requirement['default-spec-id']);
      return;
    }
    case 'assert-last-assigned-partition-id': {
      checkSame(
        'partitioning',
        metadata['last-partition-id'],
        requirement['last-assigned-partition-id'],
      );
      return;
    }
    case 'assert-default-sort-order-id': {
      checkSame(
        'sort order',
        metadata['default-sort-order-id'],
        requirement['default-sort-order-id'],
      );
      return;
    }
  }
}

function checkSame(part: string, actual: number, expected: number): void {
  if (actual === expected) return;
  throw new IcebergError('CommitConflict', `another writer changed the table's ${part} first`);
}

function applyUpdate(metadata: TableMetadata, update: TableUpdate): TableMetadata {
  switch (update.action) {
    case 'add-snapshot':
      return addSnapshot(metadata, update.snapshot);
    case 'set-snapshot-ref':
      return setRef(metadata, update);
    case 'remove-snapshots':
      // They all go at once, afterwards.
      return metadata;
    case 'remove-snapshot-ref':
      return {
        ...metadata,
        refs: Object.fromEntries(
          Object.entries(metadata.refs).filter(([name]) => name !== update['ref-name']),
        ),
      };
    case 'upgrade-format-version':
      return {
        ...metadata,
        'format-version': update['format-version'],
        'next-row-id': metadata['next-row-id'] ?? 0,
      };
    case 'add-schema':
      return {
        ...metadata,
        schemas: appended(metadata.schemas, 'schema-id', update.schema),
        'last-column-id': Math.max(metadata['last-column-id'], update['last-column-id']),
      };
    case 'set-current-schema':
      return {
        ...metadata,
        'current-schema-id': resolved(metadata.schemas, 'schema-id', update['schema-id']),
      };
    case 'add-spec': {
      const ids = update.spec.fields.map((field) => field['field-id']);
      return {
        ...metadata,
        'partition-specs': appended(metadata['partition-specs'], 'spec-id', update.spec),
        'last-partition-id': Math.max(metadata['last-partition-id'], ...ids),
      };
    }
    case 'set-default-spec':
      return {
        ...metadata,
        'default-spec-id': resolved(metadata['partition-specs'], 'spec-id', update['spec-id']),
      };
    case 'add-sort-order':
      return {
        ...metadata,
        'sort-orders': appended(metadata['sort-orders'], 'order-id', update['sort-order']),
      };
    case 'set-default-sort-order': {
      const id = resolved(metadata['sort-orders'], 'order-id', update['sort-order-id']);
      return { ...metadata, 'default-sort-order-id': id };
    }
    case 'set-properties':
      return { ...metadata, properties: { ...metadata.properties, ...update.updates } };
    case 'remove-properties': {
      const removed = new Set(update.removals);
      const kept = Object.entries(metadata.properties).filter(([name]) => !removed.has(name));
      return { ...metadata, properties: Object.fromEntries(kept) };
    }
  }
}

function appended<K extends string, T extends Record<K, number>>(all: T[], key: K, item: T): T[] {
  if (all.every((other) => other[key] !== item[key])) return [...all, item];
  throw new IcebergError('CommitConflict', `another writer took ${key} ${item[key]} first`);
}

function resolved<K extends string>(all: Record<K, number>[], key: K, id: number): number {
  const found = id === LAST_ADDED ? all.at(-1) : all.find((item) => item[key] === id);
  if (found) return found[key];
  throw new IcebergError('Rejected', `the table has no ${key} ${id}`);
}

function addSnapshot(metadata: TableMetadata, snapshot: Snapshot): TableMetadata {
  if (snapshotById(metadata, snapshot['snapshot-id'])) {
    throw new IcebergError('Rejected', `the table already has snapshot ${snapshot['snapshot-id']}`);
  }
  if (snapshot['sequence-number'] <= metadata['last-sequence-number']) {
    const taken = `another writer took sequence number ${snapshot['sequence-number']} first`;
    throw new IcebergError('CommitConflict', taken);
  }
  const { 'first-row-id': firstRowId = -1, 'added-rows': addedRows = 0 } = snapshot;
  if (hasLineage(metadata) && firstRowId < (metadata['next-row-id'] ?? 0)) {
    throw new IcebergError('CommitConflict', 'another writer took these row ids first');
  }
  return {
    ...metadata,
    ...(hasLineage(metadata) && { 'next-row-id': firstRowId + addedRows }),
    'last-sequence-number': snapshot['sequence-number'],
    snapshots: [...metadata.snapshots, snapshot],
  };
}

function removeSnapshots(metadata: TableMetadata, ids: Set<bigint>): TableMetadata {
  const stays = (item: { 'snapshot-id': number | bigint }): boolean =>
    !ids.has(BigInt(item['snapshot-id']));
  if (!Object.values(metadata.refs).every(stays)) {
    throw new IcebergError(
      'CommitConflict',
      'another writer made a ref to a snapshot that was to expire',
    );
  }
  const log = metadata['snapshot-log'];
  return {
    ...metadata,
    snapshots: metadata.snapshots.filter(stays),
    // A log with a hole in it would send time travel to the wrong snapshot.
    'snapshot-log': log.slice(log.findLastIndex((entry) => !stays(entry)) + 1),
    statistics: metadata.statistics?.filter(stays),
    'partition-statistics': metadata['partition-statistics']?.filter(stays),
  };
}

function setRef(
  metadata: TableMetadata,
  update: Extract<TableUpdate, { action: 'set-snapshot-ref' }>,
): TableMetadata {
  const { action, 'ref-name': name, ...ref } = update;
  const id = ref['snapshot-id'];
  if (!snapshotById(metadata, id)) {
    throw new IcebergError('Rejected', `${action} names snapshot ${id}, which the table lacks`);
  }
  const next = { ...metadata, refs: { ...metadata.refs, [name]: ref } };
  if (name !== MAIN_BRANCH || id === metadata['current-snapshot-id']) return next;
  const entry = { 'timestamp-ms': metadata['last-updated-ms'], 'snapshot-id': id };
  return { ...next, 'current-snapshot-id': id, 'snapshot-log': [...next['snapshot-log'], entry] };
}
