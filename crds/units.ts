const MILLISECONDS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES = {
  Ki: 2 ** 10,
  Mi: 2 ** 20,
  Gi: 2 ** 30,
  Ti: 2 ** 40,
  k: 1e3,
  M: 1e6,
  G: 1e9,
  T: 1e12,
};

export const DURATION = /^(\d+(\.\d+)?(ms|s|m|h|d))+$/;
export const SIZE = /^\d+((\.\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$/;

/** `500ms`, `30s`, `1h30m` or `7d`, in milliseconds. */
export function durationMs(text: string): number {
  if (!DURATION.test(text)) throw new RangeError(`"${text}" is not a duration such as 30s`);
  return total(text, MILLISECONDS);
}

/** `128Mi`, `1.5G` or a plain count, in bytes. */
export function sizeBytes(text: string): number {
  if (!SIZE.test(text)) throw new RangeError(`"${text}" is not a size such as 128Mi`);
  return total(text, BYTES);
}

const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** To three digits, as in `1.5 GiB`. */
export function formatSize(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toPrecision(3))} ${SIZE_UNITS[power] ?? ''}`;
}

function total(text: string, units: Record<string, number>): number {
  let sum = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)([a-z]*)/gi)) {
    sum += Number(amount) * (units[unit] ?? 1);
  }
  return Math.round(sum);
}
