/** Which of a binary record's fields go straight to their columns. The others go by way of JSON. */
import { groupBy } from '../../model/group-by.ts';
import { lower } from '../../model/rows.ts';
import type { Span } from '../../model/span.ts';
import type { Layout } from '../../spool/layout.ts';
import type { AnnotatedField } from '../annotations.ts';
import type { DecodeTarget } from '../decoder.ts';
import { conversionFor } from '../transcoding.ts';
import type { Transcode } from './placed-schema.ts';

export interface StoredFields {
  /** For each member; undefined unless it is stored. */
  layouts: (Layout | undefined)[];
  /** For an object of the others, if those need it. */
  convert: Transcode | undefined;
}

/** @param members `isPlain` if the machine can store their values in columns of their own types */
export function storedFieldsOf(
  members: (AnnotatedField & { isPlain?: boolean | undefined })[],
  target: DecodeTarget,
): StoredFields {
  const wanted = new Set(target.fields.map(({ name }) => lower(name)));
  const [fields, siblings] = [withoutTwins(target.fields), withoutTwins(members)];
  const layouts = members.map(({ name, type, isPlain, annotation }) => {
    const layout = siblings.has(lower(name)) ? fields.get(lower(name))?.layout : undefined;
    const fillsOthers = annotation?.aliases?.some((alias) => wanted.has(lower(alias)));
    const isInferred = layout?.columns.some((column) => target.inferred.has(column));
    return layout?.type === type && isPlain && !fillsOthers && !isInferred ? layout : undefined;
  });
  const stored = new Set(layouts);
  const others = target.fields.filter(({ layout }) => !stored.has(layout));
  const convert = conversionFor(members, { ...target, fields: others });
  return { layouts, convert: convert && converting(convert) };
}

function converting(convert: (rest: Span) => Span): Transcode {
  return (bytes, start, end, json) => {
    const converted = convert({ bytes, start, end });
    json.putBytes(converted.bytes, converted.start, converted.end);
    return end;
  };
}

/** By name in lower case. Names that differ only in case are left to the rules for JSON. */
function withoutTwins<T extends { name: string }>(fields: T[]): Map<string, T> {
  const alone = groupBy(fields, ({ name }) => lower(name)).filter(({ length }) => length === 1);
  return new Map(alone.map(([field]) => [lower(field.name), field]));
}
