import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratchFolder } from '../../support/workspace.ts';
import { spreadOf } from '../ratios.ts';
import { Rounds } from './rounds.ts';

test('a failed trial ends no run, and the next run repeats its round alone', async () => {
  const printed = vi.spyOn(console, 'error').mockImplementation(() => undefined);
  onTestFinished(() => printed.mockRestore());
  const path = join(scratchFolder(), 'saved/rounds.json');
  const order = [];
  const trial = (name) => ({
    async takeTurn() {
      order.push(name);
      if (order.length === 3) throw new Error('it broke');
      return { at: order.length };
    },
  });
  const run = () => new Rounds(path).run('work', { a: trial('a'), b: trial('b') }, 3);

  const [first, , third] = [
    { a: { at: 1 }, b: { at: 2 } },
    undefined,
    { a: { at: 5 }, b: { at: 6 } },
  ];
  expect(await run()).toEqual([first, { b: null, a: { at: 4 } }, third]);
  expect(await run()).toEqual([first, { b: { at: 7 }, a: { at: 8 } }, third]);
  expect(order.join('')).toBe('abbaabba');
});

test('a rival whose rows prove wrong at the end has no figures', async () => {
  const printed = vi.spyOn(console, 'error').mockImplementation(() => undefined);
  onTestFinished(() => printed.mockRestore());
  const takeTurn = async () => ({ rate: 1 });
  const rivals = { a: { takeTurn }, b: { takeTurn, end: () => Promise.reject(new Error('rows')) } };
  const rounds = await new Rounds(join(scratchFolder(), 'rounds.json')).run('work', rivals, 2);
  expect(rounds).toEqual(Array(2).fill({ a: { rate: 1 }, b: null }));
});

test('a spread leaves out the rounds that failed', () => {
  expect(spreadOf([3, NaN, 1, 10, 2])).toEqual({ ratio: 2.5, least: 1, most: 10, rounds: 4 });
  expect(spreadOf([NaN])).toEqual({ ratio: NaN, least: NaN, most: NaN, rounds: 0 });
});
