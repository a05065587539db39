/** Checks a long string with native searches, which pass over many bytes at once. */
import { isUtf8 } from 'node:buffer';
import { BACKSLASH, QUOTE } from './characters.ts';

/** A shorter one does not repay the calls. */
export const LONG_STRING_BYTES = 1024;

/** Where the text that starts here is closed; -1 unless it is all UTF-8, with no escape or control character. */
export function closingQuote(bytes: Buffer, view: DataView, start: number, end: number): number {
  const length = bytes.subarray(start, end).indexOf(QUOTE);
  if (length < LONG_STRING_BYTES) return -1;
  const [text, quote] = [bytes.subarray(start, start + length), start + length];
  if (text.includes(BACKSLASH) || !isUtf8(text)) return -1;
  // The last eight bytes are taken twice, if they are not a whole step.
  let controls = controlBits(view, quote - 8);
  for (let at = start; at + 8 <= quote; at += 8) controls |= controlBits(view, at);
  return (controls & 0x80808080) === 0 ? quote : -1;
}

function controlBits(view: DataView, at: number): number {
  const low = view.getInt32(at, true);
  const high = view.getInt32(at + 4, true);
  return ((low - 0x20202020) & ~low) | ((high - 0x20202020) & ~high);
}
