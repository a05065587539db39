import { setFlagsFromString } from 'node:v8';

/**
 * For a pipeline that makes many objects or buffers. Modules that load after this miss Node's cache of
 * compiled code, which is keyed by V8's flags.
 * @returns what to tell whether its checkpoints are large
 */
export function tuneGarbageCollector(): (isBusy: boolean) => void {
  // A batch's rows are objects that all live and die together, which V8 would take for long-lived ones.
  setFlagsFromString('--no-allocation-site-pretenuring');
  let wasBusy = false;
  return (isBusy) => {
    // With a heap this small, each 8 MiB of new buffers would start a full collection. A quiet pod can afford that.
    if (isBusy !== wasBusy) setFlagsFromString(`--heap-growing-percent=${isBusy ? 100 : 0}`);
    wasBusy = isBusy;
  };
}
