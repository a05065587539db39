/** Where deduplication keeps each checkpoint's keys, and for how long. */
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { Position } from './state.ts';

export function keysLocation({ metadata }: Table, checkpoint: number): string {
  return `${metadata.location}/keys/${checkpoint}.keys`;
}

/** Tells whether these positions need the keys of any checkpoint between two ids. */
export function neededKeys(
  positions: (Position | undefined)[],
): (least: number, most: number) => boolean {
  return (least, most) =>
    positions.some(
      (each) => each?.keysFrom !== undefined && each.keysFrom <= most && least <= each.checkpoint,
    );
}
