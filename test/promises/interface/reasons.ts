/** Reasons that only a cluster, a broker or another server brings about. They are sought in the compiled code. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../support/build.ts';
import type { Listing } from './listing.ts';

const REASONS = {
  condition: `CatalogRefused CatalogUnavailable CheckpointsFailing Deleting ImmutableSetting Ingesting
    InternalError KubernetesRefused KubernetesUnavailable NameConflict NotIngesting OffsetsLost PodFailed
    PodsRefused Replacing SinkRefused SinkUnavailable SourceRefused SourceUnavailable Stopping Superseded
    TableInUse Unschedulable UnsafeChange WarehouseNotFound`,
  'dead letter': 'UnknownSchema',
  Event: `BucketCreated CatalogCreated CatalogUpdated CredentialsRestored CredentialsRotated FilesLeft
    GrantsChanged MaintenanceFailed PrincipalCreated PrincipalDeleted PrincipalLeft TableAdopted
    TableCreated TableDeleted TableDropped TableEvolved TableLeft TableReplaced`,
  'audit finding': 'duplicate gap overlap position source unaccounted unpublished unrecorded',
};

export function observeReasons({ cli }: Build): Listing {
  const folder = join(cli, '../..');
  const code = readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith('.js'))
    .map((file) => readFileSync(join(folder, file), 'utf8'))
    .join('\n');
  const isInCode = (reason) => new RegExp(`['"\`]${reason}['"\`]`).test(code);
  return Object.fromEntries(
    Object.entries(REASONS).map(([use, reasons]) => [use, reasons.split(/\s+/).filter(isInCode)]),
  );
}
