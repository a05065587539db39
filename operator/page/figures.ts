/** How the page spells figures. One that is not known is a dash. */
import { formatSize } from '../../crds/units.ts';

export const UNKNOWN = '–';
const roughly = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });

export function count(value: number | undefined): string {
  return value?.toLocaleString('en-US') ?? UNKNOWN;
}

export function counted(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function rate(perSecond: number): string {
  return `${roughly.format(Math.ceil(perSecond * 100) / 100)}/s`;
}

export function size(bytes: number): string {
  return Number.isFinite(bytes) ? formatSize(bytes) : UNKNOWN;
}

export function duration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 120_000) return `${Number((ms / 1000).toPrecision(2))} s`;
  return ms < 7_200_000
    ? `${Math.round(ms / 60_000)} min`
    : `${count(Math.round(ms / 3_600_000))} h`;
}

export function seconds(value: number | undefined): string {
  if (value === undefined) return UNKNOWN;
  return value < 120 ? `${Math.round(value)} s` : duration(1000 * value);
}

export function ago(time: string | number | undefined): string {
  return time === undefined
    ? UNKNOWN
    : `${seconds(Math.max(0, Date.now() - +new Date(time)) / 1000)} ago`;
}

export function instant(time: string | number | undefined): string {
  const date = new Date(time ?? NaN);
  return Number.isNaN(+date) ? UNKNOWN : date.toISOString().replace(/T(.{8}).*/, ' $1 UTC');
}

export function sum(values: (number | undefined)[]): number {
  return values.reduce<number>((total, value) => total + (value ?? 0), 0);
}
