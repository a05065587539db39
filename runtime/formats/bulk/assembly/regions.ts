/** Memory that the host fills, and that outlasts `reset`. Each part has a margin, since readers look ahead. */

export const INPUT_BYTES = 64 * 1024;
/** For one record at a time. */
export const INPUT = memory.data(INPUT_BYTES + 64);

export const RESIDENT_BYTES = 4 * 1024 * 1024;
/** For pickers and schemas. Only the pages that they touch take any memory. */
export const RESIDENT = memory.data(RESIDENT_BYTES + 64, 16);
