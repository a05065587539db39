/** What the status page draws from. */
import type { ActivityReport, Survey } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import { recordProgress } from '../pipeline/progress.ts';
import { sum } from './figures.ts';

export interface Verdict {
  health: 'good' | 'busy' | 'bad';
  reason: string;
  message: string;
}

/** What the pods said when they were last asked. */
export interface Sighting {
  /** The last that any pod made, which may be of a pod that has gone. */
  survey?: Survey | undefined;
  /** Offsets a second. */
  outcomeRates?: Record<'written' | 'dead_lettered', number> | undefined;
  /** Pods that run and did not answer. */
  silentPods: number;
  /** When any pod last did. */
  answeredAt?: number | undefined;
}

export interface Overview extends Sighting {
  namespace: string;
  name: string;
  /** Whether it ingests. The page's own verdict also asks what becomes of the records. */
  condition: Verdict;
  figures: Partial<PipelineDetails>;
  /** Between checkpoints. */
  intervalMs: number;
}

export interface Detail extends Overview {
  /** Undefined if it is not valid. */
  spec: PipelineSpec | undefined;
  /** Of each pod that answered. */
  activities: ActivityReport[];
  /** The shell command that runs `frazil` with these words on this pipeline. */
  commandFor: (words: string) => string;
}

export interface Board {
  list(): Promise<Overview[]>;
  find(namespace: string, name: string): Promise<Detail | undefined>;
  /** Resolves once an open page has had time to show how the work ended. */
  linger?(): Promise<void>;
}

/** @param answers one for each pod that runs */
export function sightingOf(answers: (ActivityReport | undefined)[], last?: Sighting): Sighting {
  const activities = answers.filter((answer) => answer !== undefined);
  const rate = (outcome: string): number =>
    sum(activities.map(({ rates }) => rates.outcomes[outcome]));
  const given = activities.find((each) => each.survey)?.survey;
  // A new pod's first try may fail, and then has no figures.
  const survey =
    given?.faults || !last?.survey?.faults ? given : { ...last.survey, problem: given?.problem };
  return {
    survey: survey ?? last?.survey,
    outcomeRates: { written: rate('written'), dead_lettered: rate('dead_lettered') },
    silentPods: answers.length - activities.length,
    answeredAt: activities.length > 0 ? Date.now() : last?.answeredAt,
  };
}

/** The figures as the pods give them now. Those of an earlier release leave them to the status. */
export function liveFigures(
  status: Partial<PipelineDetails>,
  answers: (ActivityReport | undefined)[],
): Partial<PipelineDetails> {
  const figures = { ...status };
  if (answers.every((answer) => !answer || answer.progress))
    recordProgress(
      figures,
      answers.map((answer) => answer?.progress),
    );
  return figures;
}
