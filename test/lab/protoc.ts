/** Google's compiler, for Java programs that need a message's generated classes. */
import { chmod, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './support/cache.ts';
import { mavenClassPath, mavenFile } from './support/java.ts';
import { run } from './support/process.ts';

export const PROTOBUF_VERSION = '4.33.2';
const PLATFORM = process.arch === 'arm64' ? 'linux-aarch_64' : 'linux-x86_64';

/** A class path entry for a schema that imports only Google's own files. */
export async function javaClassesOf(schema: string): Promise<string> {
  const jars = await mavenClassPath({
    name: 'protobuf',
    artifacts: [`com.google.protobuf:protobuf-java:${PROTOBUF_VERSION}`],
  });
  return cached('protobuf-classes', [jars, schema], async (cwd) => {
    const protoc = await mavenFile(
      `com.google.protobuf:protoc:${PROTOBUF_VERSION}:exe:${PLATFORM}`,
      cwd,
    );
    await chmod(protoc, 0o755);
    const [jar] = await readdir(join(jars, '..'));
    await run({ program: 'jar', args: ['xf', join(jars, '..', jar), 'google'], cwd });
    await writeFile(join(cwd, 'schema.proto'), schema);
    await run({ program: protoc, args: ['--java_out=.', 'schema.proto'], cwd });
    const sources = (await readdir(cwd, { recursive: true })).filter((name) =>
      name.endsWith('.java'),
    );
    await run({ program: 'javac', args: ['-cp', jars, ...sources], cwd });
  });
}
