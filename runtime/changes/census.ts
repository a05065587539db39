import type { Origin } from '../model/ledger/state.ts';
import type { Pile, Version } from '../schema/misfit-file.ts';
import type { Sitting } from '../schema/misfits.ts';

/** What is left of a pile once it is sifted. */
export interface Census {
  pile: Pile;
  isEmpty: boolean;
  /** The versions that have a row to write, the earliest first. */
  written: Version[];
  /** The source tables, by `originName`. */
  sources: Set<string>;
}

export function originName({ database, schema, table }: Origin): string {
  return [database, schema, table].filter((part) => part !== undefined).join('.');
}

export async function takeCensus(sitting: Sitting, pile: Pile): Promise<Census> {
  const [present, written] = [new Set<Version>(), new Set<Version>()];
  await sitting.forEach(pile, ({ op, version }) => {
    present.add(version);
    if (op === 'write') written.add(version);
  });
  return {
    pile,
    isEmpty: present.size === 0,
    written: [...written].sort((a, b) => a.first - b.first),
    sources: new Set([...present].map(({ origin }) => originName(origin))),
  };
}
