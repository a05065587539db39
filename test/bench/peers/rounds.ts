/** Runs rivals in turns, and saves each workload as it ends, so that a run can resume. */
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

export type Figures = Record<string, number>;
/** By rival, and null where its trial failed. */
export type Round = Record<string, Figures | null>;

export interface Rival {
  takeTurn(): Promise<Figures>;
  /** After its last turn. If it fails, none of its turns counts. */
  end?(): Promise<void>;
}

export class Rounds {
  readonly #path: string;
  readonly #saved: Record<string, Round[]>;

  constructor(path: string) {
    this.#path = path;
    this.#saved = existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {};
  }

  /** A saved round that lacks a rival's figures is run again whole, since ratios are taken within one. */
  async run(name: string, rivals: Record<string, Rival>, count: number) {
    const names = Object.keys(rivals);
    const rounds = (this.#saved[name] ??= []);
    const fresh: Round[] = [];
    const failed = (rival: string) => (error: Error) => {
      console.error(`${name}: ${rival} failed: ${error.message}`);
      return null;
    };
    for (let at = 0; at < count; at++) {
      if (names.every((rival) => rounds[at]?.[rival])) continue;
      const round: Round = {};
      // Each goes first in turn.
      for (const step of names.keys()) {
        const rival = names[(at + step) % names.length];
        round[rival] = await rivals[rival].takeTurn().catch(failed(rival));
        if (round[rival]) console.error(`${name}: ${rival}`, JSON.stringify(round[rival]));
      }
      fresh.push((rounds[at] = round));
    }
    for (const rival of names)
      if ((await rivals[rival].end?.().catch(failed(rival))) === null)
        for (const round of fresh) round[rival] = null;
    this.#save();
    return rounds.slice(0, count);
  }

  #save(): void {
    mkdirSync(dirname(this.#path), { recursive: true });
    writeFileSync(`${this.#path}.draft`, JSON.stringify(this.#saved));
    renameSync(`${this.#path}.draft`, this.#path);
  }
}
