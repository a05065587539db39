import { describe, expect, onTestFinished, test, vi } from 'vitest';

/** Until the test ends. */
export function replace(owner: object, name: string, replacement: unknown) {
  const spy = vi.spyOn(owner, name).mockImplementation(replacement);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** Two tests in this process: that `check` holds of what `act` gives, and that it needs the mend. */
export function guarded(name: string, { act, check, removeMend }) {
  describe(name, () => {
    test('holds', async () => check(await act()));
    test('fails without its check', async () => {
      removeMend();
      const result = await act();
      await expect(async () => check(result)).rejects.toMatchObject({ name: 'AssertionError' });
    });
  });
}
