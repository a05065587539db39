/** Choices that a seed decides. */
export function randomFrom(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  function fraction() {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  }
  const below = (limit: number) => Math.floor(fraction() * limit);
  return { fraction, below, pick: <T>(choices: T[]) => choices[below(choices.length)] };
}

export type Random = ReturnType<typeof randomFrom>;

export const SEED = Number(process.env.FRAZIL_TEST_SEED ?? 1);
