import { IcebergError } from '../errors.ts';

const MAX_NAME_LENGTH = 255;

/** Names become folders, in a warehouse and on a catalog's server, so each must be one segment. */
export function isName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && !/^\.{0,2}$|[/\\\p{Cc}\p{Cs}]/u.test(name);
}

export function checkName(name: string): string {
  if (isName(name)) return name;
  throw new IcebergError(
    'Invalid',
    `${JSON.stringify(name.slice(0, MAX_NAME_LENGTH))} cannot name a namespace or table: use 1 to ` +
      `${MAX_NAME_LENGTH} characters with no slash or control character, other than "." and ".."`,
  );
}
