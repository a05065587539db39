/** Frazil has no key management, and a plain file in an encrypted table would give its rows away. */
import { IcebergError } from '../errors.ts';
import type { ManifestFile } from '../manifest/manifest-list.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import type { TableMetadata } from '../spec/metadata.ts';

/** What shows in the metadata that a table is encrypted, if anything does. */
export function signOfEncryption(metadata: TableMetadata): string | undefined {
  if (metadata.properties['encryption.key-id'] !== undefined) return 'encryption.key-id';
  if (metadata['encryption-keys']?.length) return 'encryption-keys';
  const isKeyed = metadata.snapshots.some((snapshot) => typeof snapshot['key-id'] === 'string');
  return isKeyed ? 'a snapshot with a key-id' : undefined;
}

/** The same for a table that has only encrypted files. Some writers give plain ones empty key metadata. */
export function signInFiles(
  manifests: ManifestFile[],
  entries: ManifestEntry[] = [],
): string | undefined {
  const keyed =
    manifests.find((manifest) => manifest.key_metadata?.length)?.manifest_path ??
    entries.find(({ file }) => file.keyMetadata?.length)?.file.path;
  return keyed && `key_metadata for ${keyed}`;
}

/** @throws Unsupported, if there is a sign */
export function refuseEncrypted(table: string, sign: string | undefined): void {
  if (sign === undefined) return;
  throw new IcebergError(
    'Unsupported',
    `${table} is encrypted (it has ${sign}), and only plain files can be written`,
  );
}
