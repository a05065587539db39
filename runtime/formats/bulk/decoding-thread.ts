/** A thread that decodes in a memory which it shares with Node's, and stops at any record that needs a host. */
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../../iceberg/errors.ts';
import { REFUSED } from './kinds.ts';

/** The words of the control block. The arguments of `decode` follow them. */
const [STATE, DECODED, ARGUMENTS] = [0, 1, 2];
const [IDLE, OFFERED, TAKEN] = [0, 1, 2];
const CONTROL_WORDS = ARGUMENTS + 4;
const NUMBERS = { STATE, DECODED, ARGUMENTS, IDLE, OFFERED, TAKEN, REFUSED };

interface ThreadData {
  module: object;
  memory: object;
  hostNames: string[];
  control: Int32Array;
  numbers: typeof NUMBERS;
}

declare const WebAssembly: {
  Instance: new (
    module: object,
    imports: object,
  ) => { exports: { decode(...given: number[]): number } };
};

/** The thread is given this function's text, so it can refer to nothing outside itself. */
function serve({ module, memory, hostNames, control, numbers }: ThreadData): void {
  const { STATE, DECODED, ARGUMENTS, IDLE, OFFERED, TAKEN, REFUSED } = numbers;
  const host = Object.fromEntries(hostNames.map((name) => [name, () => REFUSED]));
  const { exports } = new WebAssembly.Instance(module, { host, env: { memory } });
  for (;;) {
    Atomics.wait(control, STATE, IDLE);
    if (Atomics.compareExchange(control, STATE, OFFERED, TAKEN) !== OFFERED) continue;
    control[DECODED] = -1;
    try {
      control[DECODED] = exports.decode(...control.subarray(ARGUMENTS));
    } finally {
      Atomics.store(control, STATE, IDLE);
      Atomics.notify(control, STATE);
    }
  }
}

export class DecodingThread {
  readonly #control = new Int32Array(new SharedArrayBuffer(4 * CONTROL_WORDS));

  constructor(module: object, memory: object, hostNames: string[]) {
    const workerData: ThreadData = {
      module,
      memory,
      hostNames,
      control: this.#control,
      numbers: NUMBERS,
    };
    const script = `(${serve.toString()})(require('node:worker_threads').workerData)`;
    const worker = new Worker(script, { eval: true, execArgv: [], workerData });
    // One that has ended takes no offer, and its work is done without it.
    worker.on('error', (error) => {
      process.emitWarning(`a decoding thread has ended: ${messageOf(error)}`);
    });
    worker.unref();
  }

  /** Nothing else may touch the memory until `collect`. */
  offer(...given: [root: number, writer: number, bounds: number, count: number]): void {
    this.#control.set([0, ...given], DECODED);
    Atomics.store(this.#control, STATE, OFFERED);
    Atomics.notify(this.#control, STATE);
  }

  /** Returns how many records it decoded. An offer that it has yet to take is withdrawn, not waited for. */
  collect(): number {
    const control = this.#control;
    while (Atomics.compareExchange(control, STATE, OFFERED, IDLE) === TAKEN)
      Atomics.wait(control, STATE, TAKEN);
    const decoded = control[DECODED] ?? 0;
    if (decoded < 0) throw new RangeError('the bulk decoder failed on its thread');
    return decoded;
  }
}
