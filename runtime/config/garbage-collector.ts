import { setFlagsFromString } from 'node:v8';

/**
 * For a pipeline that makes many objects or buffers. Modules that load after this miss Node's cache of
 * compiled code, which is keyed by V8's flags.
 */
export function tuneGarbageCollector(): void {
  // A batch's rows are objects that all live and die together, which V8 would take for long-lived ones.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // With a heap this small and steady, each 8 MiB of new buffers would start a full collection.
  setFlagsFromString('--heap-growing-percent=100');
}
