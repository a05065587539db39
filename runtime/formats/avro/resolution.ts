/** Reads a record as a later schema would, as far as that renames its fields and adds others with defaults. */
import { lower } from '../../model/rows.ts';
import { AvroReader } from './reader.ts';
import type { Member } from './scalars.ts';

export interface ReaderMember extends Member {
  /** As Avro. Undefined if it has none, or null. */
  encodedDefault: () => Buffer | undefined;
}

/** Gives the same list if the reader changes nothing. */
export function resolveMembers(written: Member[], reader: ReaderMember[]): Member[] {
  const names = new Set(written.map(({ name }) => lower(name)));
  let members = written;
  // After the last that both have, so that the order is the reader's if the writer's agrees.
  let place = 0;
  for (const wanted of reader) {
    const { name, annotation: { aliases = [] } = {} } = wanted;
    const candidates = names.has(lower(name)) ? [name] : aliases;
    const at = members.findIndex((member) => candidates.map(lower).includes(lower(member.name)));
    const found = members[at];
    const bytes = found ? undefined : wanted.encodedDefault();
    if (found && !names.has(lower(name)))
      members = members.with(at, { ...found, name, annotation: { ...found.annotation, aliases } });
    if (bytes) members = members.toSpliced(place++, 0, constant(wanted, bytes));
    if (found) place = at + 1;
  }
  return members;
}

/** It takes none of the record's bytes. */
function constant({ name, type, annotation, copy }: Member, bytes: Buffer): Member {
  const avro = new AvroReader();
  const rewind = (): AvroReader => avro.reset(bytes, 0, bytes.length);
  return {
    ...{ name, type, annotation },
    copy: (_, json) => copy(rewind(), json),
  };
}
