/** The longest lab tests run at a fifth of their size, unless FRAZIL_TEST_FULL is set. */
export const sized = (full: number) => (process.env.FRAZIL_TEST_FULL ? full : full / 5);
