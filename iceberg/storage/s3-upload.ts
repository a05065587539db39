/**
 * Uploads a local file in parts. The SDK's own uploader makes new buffers for twice the file's size,
 * which keeps the garbage collector busier than anything else in the process.
 */
import { type FileHandle, open } from 'node:fs/promises';
import type { S3Client } from '@aws-sdk/client-s3';
import { release } from '../release.ts';

export const MIN_PART_BYTES = 8 * 1024 * 1024;
const MAX_PARTS = 10_000;
const PARALLEL_PARTS = 2;

export interface Upload {
  client: S3Client;
  address: { Bucket: string; Key: string };
  path: string;
  size: number;
  abortSignal: AbortSignal | undefined;
}

/** S3 sends the 200 of a copy or a completion before it knows the outcome. */
export function checkCompleted(etag: string | undefined): void {
  if (etag === undefined) throw new Error('S3 answered 200, but names no object that it made');
}

export async function uploadInParts({
  client,
  address,
  path,
  size,
  abortSignal,
}: Upload): Promise<void> {
  const sdk = await import('@aws-sdk/client-s3');
  const partBytes = Math.max(MIN_PART_BYTES, Math.ceil(size / MAX_PARTS));
  const { UploadId } = await client.send(new sdk.CreateMultipartUploadCommand(address), {
    abortSignal,
  });
  const upload = { ...address, UploadId };
  const Parts = Array.from({ length: Math.ceil(size / partBytes) }, (_, index) => ({
    PartNumber: index + 1,
    ETag: '',
  }));
  const waiting = [...Parts];

  async function sendParts(file: FileHandle): Promise<void> {
    const room = Buffer.allocUnsafeSlow(partBytes);
    for (let part; (part = waiting.shift());) {
      const start = (part.PartNumber - 1) * partBytes;
      const Body = room.subarray(0, Math.min(partBytes, size - start));
      const { bytesRead } = await file.read(Body, 0, Body.length, start);
      if (bytesRead < Body.length) throw new Error(`${path} is cut short`);
      const command = new sdk.UploadPartCommand({ ...upload, PartNumber: part.PartNumber, Body });
      part.ETag = (await client.send(command, { abortSignal })).ETag ?? '';
    }
    // Not after a failure, when a socket may still be reading it.
    release(room);
  }

  const file = await open(path);
  try {
    await Promise.all(Array.from({ length: PARALLEL_PARTS }, () => sendParts(file)));
    const { ETag } = await client.send(
      new sdk.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }),
      { abortSignal },
    );
    checkCompleted(ETag);
  } catch (error) {
    waiting.length = 0;
    await client.send(new sdk.AbortMultipartUploadCommand(upload)).catch(() => undefined);
    throw error;
  } finally {
    await file.close();
  }
}
