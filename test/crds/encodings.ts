/** The ways that a text file gets saved. */
function utf32(text, write) {
  const codes = [...text].map((character) => character.codePointAt(0));
  const bytes = Buffer.alloc(codes.length * 4);
  codes.forEach((code, index) => bytes[write](code, index * 4));
  return bytes;
}

const WITHOUT_BOM = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  'UTF-32LE': (text) => utf32(text, 'writeUInt32LE'),
  'UTF-32BE': (text) => utf32(text, 'writeUInt32BE'),
};

export const ENCODINGS = Object.fromEntries(
  Object.entries(WITHOUT_BOM).flatMap(([name, encode]) => [
    [name, encode],
    [`${name} with a BOM`, (text) => encode(`\uFEFF${text}`)],
  ]),
);

/** Cuts bytes into chunks of these sizes, over and over. */
export function cut(bytes, sizes) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  return chunks;
}
