import { spawnFrazil } from '../support/built-cli.ts';
import { eventually } from '../support/eventually.ts';

/** One `frazil` process. */
export class Pod {
  running = true;
  /** Its resources. */
  file;
  #process;

  constructor(args, env) {
    this.#process = spawnFrazil(args, { env, stdin: '' });
    void this.exited.then(() => (this.running = false));
  }

  /** Resolves to its code, signal and output. */
  get exited() {
    return this.#process.exited;
  }

  get pid() {
    return this.#process.child.pid;
  }

  get output() {
    return this.#process.output.stdout + this.#process.output.stderr;
  }

  /** The log entries so far whose message holds the text. */
  logs(text) {
    const lines = this.#process.output.stderr.split('\n').slice(0, -1);
    const entries = lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line));
    return entries.filter(({ msg }) => msg.includes(text));
  }

  async logged(text) {
    await this.#until(`logged "${text}"`, () => this.logs(text).length > 0);
    return this.logs(text)[0];
  }

  owns(partitions) {
    const owned = () => this.logs('reading').findLast(({ msg }) => msg === 'reading')?.partitions;
    return this.#until(`owned ${partitions} partitions`, () => owned() === partitions);
  }

  async get(path) {
    const { address } = await this.logged('serving metrics');
    const response = await fetch(`http://127.0.0.1:${address.port}${path}`);
    return { status: response.status, body: await response.text() };
  }

  /** A series, such as `offsets_total{outcome="lost"}`. */
  async metric(series) {
    const lines = (await this.get('/metrics')).body.split('\n');
    return Number(
      lines
        .find((line) => line.startsWith(`frazil_${series} `))
        ?.split(' ')
        .at(-1),
    );
  }

  reaches(series, value) {
    return this.#until(
      `had ${series} at ${value}`,
      async () => (await this.metric(series)) === value,
    );
  }

  signal(name) {
    this.#process.child.kill(name);
  }

  stop(signal = 'SIGTERM') {
    this.signal(signal);
    return this.exited;
  }

  async #until(what, holds) {
    const held = await eventually(async () => {
      if (await Promise.resolve(holds()).catch(() => false)) return true;
      if (!this.running) return false;
      throw new Error(`the pod never ${what}`);
    });
    if (!held) throw new Error(`the pod ended before it ${what}`);
  }
}
