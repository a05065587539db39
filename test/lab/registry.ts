import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { cached } from './support/cache.ts';
import { mavenFile, QUICK_START } from './support/java.ts';
import { freePort, LOOPBACK } from './support/ports.ts';
import { run, scratchFolder, startServer } from './support/process.ts';

const APICURIO = 'io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all';

export interface Registry {
  /** Of its Confluent-compatible API. */
  url: string;
  /** Returns the schema's id. */
  register(subject: string, schema: string | object, more?: object): Promise<number>;
  stop(): Promise<void>;
}

export async function registryJar(): Promise<string> {
  const home = await cached('apicurio', APICURIO, async (cwd) => {
    await run({ program: 'tar', args: ['xzf', await mavenFile(APICURIO, cwd)], cwd });
  });
  const jar = (await readdir(home, { recursive: true })).find((name) =>
    name.endsWith('-runner.jar'),
  );
  return join(home, jar);
}

/** Apicurio Registry, in memory. */
export async function startRegistry(): Promise<Registry> {
  const jar = await registryJar();
  const [folder, port] = await Promise.all([scratchFolder('registry'), freePort()]);
  const url = `http://${LOOPBACK}:${port}/apis/ccompat/v6`;
  const settings = {
    'quarkus.http.host': LOOPBACK,
    'quarkus.http.port': port,
    'java.io.tmpdir': folder.path,
  };
  const args = [
    ...QUICK_START,
    '-Xmx512m',
    ...Object.entries(settings).map(([name, value]) => `-D${name}=${value}`),
  ];
  const server = await startServer({
    name: 'registry',
    folder: folder.path,
    command: { program: 'java', args: [...args, '-jar', jar], cwd: folder.path },
    isReady: async () => (await fetch(`${url}/subjects`)).ok,
  });
  return { ...registryAt(url), stop: () => server.stop().then(folder.remove) };
}

export function registryAt(url: string): Omit<Registry, 'stop'> {
  const inTurn = pLimit(1);
  return {
    url,
    // Its in-memory database deadlocks on two at once.
    register: (subject, schema, more = {}) =>
      inTurn(async () => {
        const body = JSON.stringify({
          schema: typeof schema === 'string' ? schema : JSON.stringify(schema),
          ...more,
        });
        const headers = { 'content-type': 'application/json' };
        const response = await fetch(`${url}/subjects/${subject}/versions`, {
          method: 'POST',
          headers,
          body,
        });
        if (!response.ok) throw new Error(await response.text());
        return (await response.json()).id;
      }),
  };
}
