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
  const targetSize = 'commit.manifest.target-size-bytes';
  const targetBytes = countProperty(properties, targetSize, DEFAULT_TARGET_BYTES);

  const tiers = new Map<string, Merge>();
  for (const manifest of manifests) {
    if (manifest.key_metadata !== null || manifest.manifest_length > targetBytes / 2) continue;
    const { partition_spec_id: specId, content } = manifest;
    const key = `${specId}/${content}/${tierOf(liveFileCount(manifest), width)}`;
    const tier = tiers.get(key) ?? { specId, content, inputs: [] };
    tier.inputs.push(manifest);
    tiers.set(key, tier);
  }
  return [...tiers.values()]
    .filter(({ inputs }) => inputs.length >= width)
    .map((tier) => ({ ...tier, inputs: oldestWithin(tier.inputs, targetBytes) }));
}

function tierOf(fileCount: number, width: number): number {
  return fileCount < width ? 0 : 1 + tierOf(fileCount / width, width);
}

function oldestWithin(manifests: ManifestFile[], maxBytes: number): ManifestFile[] {
  let bytes = 0;
  const newestLeft = manifests.findLastIndex((each) => (bytes += each.manifest_length) > maxBytes);
  return manifests.slice(newestLeft + 1);
}
