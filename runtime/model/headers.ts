export type Header = [name: string, value: Buffer | null];

/**
 * Decodes a record's headers, in order and with repeated names kept. The values share `bytes`.
 * @throws RangeError if the slice is not a list of headers
 */
export function readHeaders(bytes: Buffer, start: number, length: number): Header[] {
  if (length <= 0) return [];
  const end = start + length;
  let at = start;

  function readSize(): number {
    let zigzag = 0;
    for (let shift = 0; shift < 35 && at < end; shift += 7) {
      const byte = bytes.readUInt8(at++);
      zigzag |= (byte & 0x7f) << shift;
      if (byte < 0x80) return (zigzag >>> 1) ^ -(zigzag & 1);
    }
    throw malformed();
  }

  function readBytes(): Buffer | null {
    const size = readSize();
    if (size < 0) return null;
    if (size > end - at) throw malformed();
    at += size;
    return bytes.subarray(at - size, at);
  }

  const headers: Header[] = [];
  for (let left = readSize(); left > 0; left--) {
    const name = readBytes();
    if (name === null) throw malformed();
    headers.push([name.toString(), readBytes()]);
  }
  return headers;
}

function malformed(): RangeError {
  return new RangeError("The record's headers are malformed");
}
