/** The dictionary of the variant that is being encoded. A key's id is its place in the order of arrival. */
import { ColumnBuffer } from './column-buffer';
import { storeString } from './string';
import { REFUSED } from './text';

/** So that an id takes one byte. */
const MAX_KEYS: usize = 255;
const TEXT_BYTES = 8 * 1024;
const TEXT = memory.data(TEXT_BYTES);
/** For each key, its first eight bytes as a number that sorts as they do, and where its text is. */
const ENTRY_BYTES: usize = 16;
const ENTRIES = memory.data(i32((MAX_KEYS + 1) * ENTRY_BYTES), 16);
const texts = changetype<ColumnBuffer>(memory.data(offsetof<ColumnBuffer>(), 16));

export let keyCount: usize = 0;
/** Of them all. */
export let keyBytes: usize = 0;
/** The id of the key that was read last. */
export let lastKey: usize = 0;

export function clearKeys(): void {
  keyCount = keyBytes = 0;
  texts.values = TEXT;
  texts.runs = TEXT + TEXT_BYTES;
}

/** Returns where the name ends. */
export function readKey(start: usize): usize {
  const text = texts.values + 4;
  const end = storeString(texts, start);
  if (end === REFUSED || keyCount === MAX_KEYS) return REFUSED;
  const length = texts.values - text;
  const word = load<u64>(text);
  store<u64>(entryOf(keyCount), bswap(length < 8 ? word & ~(u64(-1) << u64(8 * length)) : word));
  store<usize>(entryOf(keyCount), text, 8);
  let id: usize = 0;
  while (id < keyCount && compareKeys(id, keyCount) !== 0) id++;
  lastKey = id;
  if (id < keyCount) texts.values = text - 4;
  else {
    keyCount++;
    keyBytes += length;
  }
  return end;
}

export function compareKeys(first: usize, second: usize): i32 {
  const a = load<u64>(entryOf(first));
  const b = load<u64>(entryOf(second));
  if (a !== b) return a < b ? -1 : 1;
  const shorter = min(keyLength(first), keyLength(second));
  const order = memory.compare(keyText(first), keyText(second), shorter);
  return order === 0 ? i32(keyLength(first) - keyLength(second)) : order;
}

export function keyText(id: usize): usize {
  return load<usize>(entryOf(id), 8);
}

export function keyLength(id: usize): usize {
  return load<usize>(keyText(id) - 4);
}

function entryOf(id: usize): usize {
  return ENTRIES + id * ENTRY_BYTES;
}
