/** Small changes to JSON, of the bytes that mean something in it. */
import fc from 'fast-check';

export const edits = fc.array(
  fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom(...Buffer.from('{}[]",:\\-+.eEu019 \ntfn\0é'))),
  { maxLength: 3 },
);

export function mutate(text, changes) {
  const bytes = [...Buffer.from(text)];
  for (const [at, kind, byte] of changes)
    bytes.splice(at % (bytes.length + 1), kind > 0 ? 1 : 0, ...(kind < 2 ? [byte] : []));
  return Buffer.from(bytes);
}
