/** What the status page draws from. */
import type { ActivityReport, ProgressReport } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import type { PipelineSpec, StreamingPipeline } from '../../crds/streaming-pipeline.ts';

export interface Overview {
  namespace: string;
  name: string;
  health: 'good' | 'busy' | 'bad';
  reason: string;
  message: string;
  figures: Partial<PipelineDetails>;
}

export interface Detail extends Overview {
  /** Undefined if it is not valid. */
  spec: PipelineSpec | undefined;
  /** Of each pod that answered. */
  activities: ActivityReport[];
  /** Pods that run and did not answer. */
  silentPods?: number;
}

export interface Board {
  list(): Promise<Overview[]>;
  find(namespace: string, name: string): Promise<Detail | undefined>;
}

/** For a process that runs one pipeline. */
export function boardOfOne(
  { metadata: { namespace, name }, spec }: StreamingPipeline,
  progress: { report(): ProgressReport; problem(): string | undefined },
  activity: { report(): ActivityReport },
): Board {
  function overview(): Overview {
    const [{ lag, ledger, watermark }, problem] = [progress.report(), progress.problem()];
    const figures = {
      lag,
      watermark,
      recordsWritten: ledger?.written,
      deadLetters: ledger?.deadLettered,
      lastCheckpointTime: ledger?.time,
    };
    return problem === undefined
      ? { namespace, name, figures, health: 'good', reason: 'Ingesting', message: '' }
      : { namespace, name, figures, health: 'busy', reason: 'NotIngesting', message: problem };
  }
  return {
    list: () => Promise.resolve([overview()]),
    find: (...wanted) =>
      Promise.resolve(
        wanted.join('/') === `${namespace}/${name}`
          ? { ...overview(), spec, activities: [activity.report()] }
          : undefined,
      ),
  };
}
