/** How the page spells figures. One that is not known is a dash. */
const UNKNOWN = '–';
const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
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
  if (!Number.isFinite(bytes)) return UNKNOWN;
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${roughly.format(bytes / 1024 ** power)} ${SIZE_UNITS[power] ?? ''}`;
}

export function duration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 120_000) return `${Number((ms / 1000).toPrecision(2))} s`;
  return ms < 7_200_000
    ? `${Math.round(ms / 60_000)} min`
    : `${count(Math.round(ms / 3_600_000))} h`;
}

export function ago(time: string | number | undefined): string {
  return time === undefined
    ? UNKNOWN
    : `${duration(Math.max(0, Date.now() - +new Date(time)))} ago`;
}

export function instant(time: string | number | undefined): string {
  const date = new Date(time ?? NaN);
  return Number.isNaN(+date) ? UNKNOWN : date.toISOString().replace(/T(.{8}).*/, ' $1 UTC');
}

export function sum(values: (number | undefined)[]): number {
  return values.reduce<number>((total, value) => total + (value ?? 0), 0);
}
