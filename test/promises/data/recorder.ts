/** Drives the release's command while it writes one fixture. */
import { join } from 'node:path';
import { eventually } from '../../support/eventually.ts';
import { type Build, jsonLines, outputOf, startFrazil } from '../support/build.ts';
import type { Lake } from '../support/lake.ts';

const FIRST_DAY = Date.parse('2025-09-11T12:00:00Z');
const DAY_MS = 86_400_000;

export class Recorder {
  resources: object[] = [];
  /** All that it was given. Standard input, unlike a file, leaves no path in the ledger. */
  input = '';
  readonly #build: Build;
  readonly #lake: Lake;
  #clockShiftMs = FIRST_DAY - Date.now();

  constructor(build: Build, lake: Lake) {
    this.#build = build;
    this.#lake = lake;
    lake.s3.now = () => new Date(Date.now() + this.#clockShiftMs);
  }

  passDays(days: number) {
    this.#clockShiftMs += days * DAY_MS;
  }

  frazil(...args: string[]) {
    return outputOf(this.#build, ...this.#command(args));
  }

  /** Commits the records as one checkpoint. */
  ingest(...records) {
    this.input += jsonLines(records);
    return this.frazil('run', '--input', '-');
  }

  /**
   * Kills the release between deciding and publishing: once it has written a key that matches
   * `published`, while its write of one that matches `held` gets no answer.
   */
  async crash({ published, held }: Record<string, RegExp>, ...records) {
    const { s3 } = this.#lake;
    this.input += jsonLines(records);
    let isHolding = false;
    s3.intercept = ({ method, key }) => {
      if (method !== 'PUT' || !held.test(key)) return undefined;
      isHolding = true;
      return new Promise(() => {});
    };
    const since = s3.now();
    const isPublished = () =>
      s3.keys(published).some((key) => s3.objects.get(key).modifiedAt > since);
    const { child, exited, output } = startFrazil(
      this.#build,
      ...this.#command(['run', '--input', '-']),
    );
    await eventually(() => {
      if (!isHolding || !isPublished()) throw new Error(`it never got that far:\n${output.stderr}`);
    });
    child.kill('SIGKILL');
    await exited;
    s3.intercept = undefined;
    const [{ notes }] = JSON.parse(await this.frazil('audit', '-o', 'json'));
    if (!notes.some(({ kind }) => kind === 'unpublished')) throw new Error('all was published');
  }

  #command(args: string[]) {
    const options = {
      stdin: this.input,
      nodeArgs: ['--import', join(import.meta.dirname, 'disguise.mjs')],
      env: { CLOCK_SHIFT_MS: String(this.#clockShiftMs) },
    };
    return [[...args, '-f', this.#lake.specify(this.resources)], options] as const;
  }
}
