/** Writes a blob of any size through two buffers. Nobody sees it until its blocks are committed. */
import { randomUUID } from 'node:crypto';
import type { BlockBlobClient } from '@azure/storage-blob';
import { checkAnswer } from '../objects/failures.ts';
import { release } from '../../release.ts';

const BLOCK_BYTES = 8 * 1024 * 1024;
const MAX_BLOCKS = 50_000;
const PARALLEL_BLOCKS = 2;
export const SERVICE = 'Azure Storage';

export interface Content {
  size: number;
  /** Fills the whole buffer with the bytes from `start` on. */
  fill(buffer: Buffer, start: number): Promise<void>;
}

export async function uploadBlocks(
  blob: BlockBlobClient,
  content: Content,
  abortSignal?: AbortSignal,
): Promise<void> {
  const { size } = content;
  if (size <= BLOCK_BYTES) {
    const whole = Buffer.allocUnsafeSlow(size);
    if (size > 0) await content.fill(whole, 0);
    checkAnswer(SERVICE, (await blob.upload(whole, size, { abortSignal })).etag);
    release(whole);
    return;
  }
  const blockBytes = Math.max(BLOCK_BYTES, Math.ceil(size / MAX_BLOCKS));
  // Writers of one blob share its uncommitted blocks, so the ids are random.
  const ids = Array.from({ length: Math.ceil(size / blockBytes) }, () => btoa(randomUUID()));
  const waiting = [...ids.entries()];

  async function sendBlocks(): Promise<void> {
    const room = Buffer.allocUnsafeSlow(blockBytes);
    for (let next; (next = waiting.shift());) {
      const [index, id] = next;
      const block = room.subarray(0, Math.min(blockBytes, size - index * blockBytes));
      await content.fill(block, index * blockBytes);
      await blob.stageBlock(id, block, block.length, { abortSignal });
    }
    // Not after a failure, when a socket may still be reading it.
    release(room);
  }

  try {
    await Promise.all(Array.from({ length: PARALLEL_BLOCKS }, sendBlocks));
  } finally {
    waiting.length = 0;
  }
  checkAnswer(SERVICE, (await blob.commitBlockList(ids, { abortSignal })).etag);
}
