/** Joins the pods' samples into the pipeline's history, and tells from it when a backlog will be gone. */
import type { ActivityReport, Sample } from '../../crds/pod-reports.ts';
import { sum } from './figures.ts';

/** A figure is missing unless the pods that gave it held every partition then. */
export type Point = Pick<Sample, 'time'> &
  Partial<Record<'lag' | 'lagSeconds' | 'read' | 'written', number>>;

export function historyOf(activities: ActivityReport[]): Point[] {
  const byTime = new Map<number, Sample[]>();
  for (const sample of activities.flatMap(({ samples = [] }) => samples))
    byTime.set(sample.time, [...(byTime.get(sample.time) ?? []), sample]);
  return [...byTime].sort(([a], [b]) => a - b).map(([time, samples]) => pointOf(time, samples));
}

function pointOf(time: number, samples: Sample[]): Point {
  const held = sum(samples.map(({ coverage }) => coverage?.partitions));
  // A file has no partitions to share.
  const isWhole = samples.every(({ coverage, lag }) =>
    coverage ? coverage.of === held : lag !== undefined || samples.length === 1,
  );
  if (!isWhole) return { time };
  const all = (key: 'lag' | 'lagSeconds'): number[] | undefined => {
    const values = samples.flatMap((sample) => sample[key] ?? []);
    return values.length === samples.length ? values : undefined;
  };
  const [lags, ages] = [all('lag'), all('lagSeconds')];
  return {
    time,
    lag: lags && sum(lags),
    lagSeconds: ages && Math.max(...ages),
    read: sum(samples.map(({ read }) => read)),
    written: sum(samples.map(({ written }) => written)),
  };
}

/**
 * In milliseconds: 0 if there is no backlog, Infinity if it does not shrink, and undefined if it is too
 * early to tell. Lag falls at each checkpoint, so it is the low points of two spans that are compared.
 */
export function timeToCatchUp(
  history: Point[],
  { lag, lagSeconds }: Pick<Point, 'lag' | 'lagSeconds'>,
  intervalMs: number,
): number | undefined {
  if (lag === undefined) return undefined;
  const spanMs = Math.max(2 * intervalMs, 15_000);
  if (lag === 0 || (lagSeconds !== undefined && 1000 * lagSeconds <= spanMs)) return 0;
  const end = history.at(-1)?.time ?? 0;
  const [before, now] = [end - spanMs, end].map((to) =>
    Math.min(
      ...history
        .filter(({ time }) => time > to - spanMs && time <= to)
        .map((each) => each.lag ?? NaN),
    ),
  );
  if (before === undefined || now === undefined || !Number.isFinite(before + now)) return undefined;
  return now < before ? (lag * spanMs) / (before - now) : Infinity;
}
