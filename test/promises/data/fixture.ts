/** A fixture is gzipped JSON: the resources that the release ran, its input, and the bucket that it left. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import type { MemoryS3 } from '../support/memory-s3.ts';

export interface Fixture {
  release: string;
  resources: object[];
  input: string;
}

const FOLDER = join(import.meta.dirname, 'fixtures');
const ENDING = '.json.gz';
const pathOf = (name) => join(FOLDER, name + ENDING);

export function fixtureNames(): string[] {
  return readdirSync(FOLDER)
    .map((file) => file.replace(ENDING, ''))
    .sort();
}

export function saveFixture(name: string, fixture: Fixture, s3: MemoryS3): void {
  const objects = s3.keys(/^/).map((key) => {
    const { body, modifiedAt } = s3.objects.get(key);
    // Unlike base64, this leaves gzip the repeats between files.
    return { key, modifiedAt, latin1: body.toString('latin1') };
  });
  writeFileSync(pathOf(name), gzipSync(JSON.stringify({ ...fixture, objects }), { level: 9 }));
}

export function loadFixture(name: string, s3: MemoryS3): Fixture {
  const { objects, ...fixture } = JSON.parse(String(gunzipSync(readFileSync(pathOf(name)))));
  for (const { key, modifiedAt, latin1 } of objects)
    s3.objects.set(key, { body: Buffer.from(latin1, 'latin1'), modifiedAt: new Date(modifiedAt) });
  return fixture;
}
