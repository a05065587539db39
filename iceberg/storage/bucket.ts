import { hasCode } from '../errors.ts';
import { configuredAccess } from './open.ts';
import { S3Clients } from './s3-clients.ts';
import { S3Session } from './s3-session.ts';
import type { S3Settings } from './s3-settings.ts';

/** Creates a bucket, in the region of the settings, unless it exists. Returns whether it did. */
export async function ensureBucket(Bucket: string, settings: S3Settings): Promise<boolean> {
  const { CreateBucketCommand, HeadBucketCommand } = await import('@aws-sdk/client-s3');
  const clients = new S3Clients(settings.ca);
  const session = new S3Session(clients, configuredAccess(settings));
  try {
    await session.run(`look for the bucket ${Bucket}`, (client) =>
      client.send(new HeadBucketCommand({ Bucket })),
    );
    return false;
  } catch (error) {
    // A store that names the fault NoSuchBucket is taken to have rejected the request.
    if (!hasCode(error, 'NotFound', 'Rejected')) throw error;
    await session.run(`create the bucket ${Bucket}`, (client) =>
      client.send(new CreateBucketCommand({ Bucket })),
    );
    return true;
  } finally {
    clients.close();
  }
}
