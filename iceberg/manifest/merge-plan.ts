/**
 * Chooses manifests to merge, in tiers: manifests with about the same number of files are merged
 * once there are enough of them. A file is thus rewritten once per tier, and both the list's length
 * and the mean cost of a commit grow only with the logarithm of the table's age.
 */
import type { Properties } from '../spec/metadata.ts';
import { countProperty, flagProperty } from '../spec/properties.ts';
import { liveFileCount, type ManifestFile } from './manifest-list.ts';

const DEFAULT_TIER_WIDTH = 16;
const DEFAULT_TARGET_BYTES = 8 * 1024 * 1024;

export interface Merge {
  specId: number;
  content: number;
  inputs: ManifestFile[];
}

/** Takes manifests newest first, as a manifest list holds them. */
export function planMerges(manifests: ManifestFile[], properties: Properties): Merge[] {
  if (!flagProperty(properties, 'commit.manifest-merge.enabled', true)) return [];
  const minCount = 'commit.manifest.min-count-to-merge';
  const width = Math.max(2, countProperty(properties, minCount, DEFAULT_TIER_WIDTH));
  const targetBytes = targetBytesOf(properties);
  return groupsOf(manifests, targetBytes, (manifest) => tierOf(liveFileCount(manifest), width))
    .filter(({ inputs }) => inputs.length >= width)
    .map((tier) => ({ ...tier, inputs: oldestWithin(tier.inputs, targetBytes) }));
}

/** For maintenance, which leaves as few as the target size allows. */
export function planFullMerges(manifests: ManifestFile[], properties: Properties): Merge[] {
  const targetBytes = targetBytesOf(properties);
  let bytes = 0;
  return groupsOf(manifests, targetBytes, (manifest) =>
    Math.floor((bytes += manifest.manifest_length) / targetBytes),
  ).filter(({ inputs }) => inputs.length > 1);
}

function targetBytesOf(properties: Properties): number {
  return countProperty(properties, 'commit.manifest.target-size-bytes', DEFAULT_TARGET_BYTES);
}

function groupsOf(
  manifests: ManifestFile[],
  targetBytes: number,
  rankOf: (manifest: ManifestFile) => number,
): Merge[] {
  const groups = new Map<string, Merge>();
  for (const manifest of manifests) {
    if (manifest.key_metadata !== null || manifest.manifest_length > targetBytes / 2) continue;
    const { partition_spec_id: specId, content } = manifest;
    const key = `${specId}/${content}/${rankOf(manifest)}`;
    const group = groups.get(key) ?? { specId, content, inputs: [] };
    group.inputs.push(manifest);
    groups.set(key, group);
  }
  return [...groups.values()];
}

function tierOf(fileCount: number, width: number): number {
  return fileCount < width ? 0 : 1 + tierOf(fileCount / width, width);
}

function oldestWithin(manifests: ManifestFile[], maxBytes: number): ManifestFile[] {
  let bytes = 0;
  const newestLeft = manifests.findLastIndex((each) => (bytes += each.manifest_length) > maxBytes);
  return manifests.slice(newestLeft + 1);
}
