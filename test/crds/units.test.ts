import { expect, test } from 'vitest';
import { durationMs, sizeBytes } from '../../crds/units.ts';

test.each([
  ['0s', 0],
  ['250ms', 250],
  ['1.5s', 1500],
  ['5m', 300_000],
  ['1h30m', 5_400_000],
  ['7d', 604_800_000],
])('%s is %i ms', (text, expected) => expect(durationMs(text)).toBe(expected));

test.each([
  ['100', 100],
  ['1Ki', 1024],
  ['128Mi', 134_217_728],
  ['1.5Gi', 1_610_612_736],
  ['2M', 2_000_000],
])('%s is %i bytes', (text, expected) => expect(sizeBytes(text)).toBe(expected));

test.each(['', '30', '-1s', '1 s', '1M', 's', '1e3s'])('"%s" is not a duration', (text) => {
  expect(() => durationMs(text)).toThrow('not a duration');
});

test.each(['', '1.5', '-1Mi', '16MB', '16m', 'Mi'])('"%s" is not a size', (text) => {
  expect(() => sizeBytes(text)).toThrow('not a size');
});
