const SEED = 0x9747b28c;
const MULTIPLIER = 0x5bd1e995;

/** The hash by which Kafka's own producer chooses a key's partition. */
export function murmur2(key: Uint8Array): number {
  const wordAt = (start: number): number =>
    (key[start] ?? 0) |
    ((key[start + 1] ?? 0) << 8) |
    ((key[start + 2] ?? 0) << 16) |
    ((key[start + 3] ?? 0) << 24);
  let hash = SEED ^ key.length;
  let at = 0;
  for (; at + 4 <= key.length; at += 4) {
    const word = Math.imul(wordAt(at), MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MULTIPLIER);
  }
  if (at < key.length) hash = Math.imul(hash ^ wordAt(at), MULTIPLIER);
  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER);
  return hash ^ (hash >>> 15);
}
