import type { Logger } from 'pino';

/** A leader's move or a group's creation is over by then, and needs no warning. */
const GRACE_MS = 2000;
const REPEAT_MS = 60_000;

/** Warns of a problem that lasts, at most once a minute, and says when it is over. */
export class ProblemLog {
  readonly #log: Logger;
  #warnAt?: number;
  #warned = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  observe(problem: string | undefined): void {
    if (problem === undefined) {
      if (this.#warned) this.#log.info('Kafka can be read again');
      this.#warnAt = undefined;
      this.#warned = false;
      return;
    }
    const now = performance.now();
    this.#warnAt ??= now + GRACE_MS;
    if (now < this.#warnAt) return;
    this.#log.warn(problem);
    this.#warnAt = now + REPEAT_MS;
    this.#warned = true;
  }
}
