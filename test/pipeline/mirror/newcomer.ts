/** Follows docs/guides/mirror.md as a new user would. Only the servers' addresses are changed. */
import { execFile } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import type { DatabaseServer } from '../../lab/database.ts';
import { builtCli } from '../../support/built-cli.ts';
import { eventually } from '../../support/eventually.ts';
import { blocks, HEADINGS } from './guide.ts';
import type { MirrorLab } from './servers.ts';

export async function followGuide(lab: MirrorLab, server: DatabaseServer) {
  const heading = HEADINGS[server.kind];
  const cwd = join(lab.folder, `newcomer-${server.kind}`);
  mkdirSync(cwd);
  const node = process.env.FRAZIL_TEST_NODE ?? process.execPath;
  const program = `#!/bin/sh\nexec '${node}' '${builtCli()}' "$@"\n`;
  writeFileSync(join(cwd, 'frazil'), program, { mode: 0o755 });

  function inLab(text: string) {
    const placed = text
      .replaceAll('localhost:9092', lab.kafka.bootstrapServers[0])
      .replaceAll('http://localhost:8083', lab.debezium.url)
      .replace('"localhost"', `"${server.host}"`)
      .replace(/"(5432|3306)"/, `"${server.port}"`);
    if (placed.includes('localhost')) throw new Error(`The lab has no such server: ${placed}`);
    return placed;
  }
  const [variables] = blocks(heading, 'sh');
  async function shell(script: string) {
    const env = { ...process.env, PATH: cwd + delimiter + process.env.PATH, no_proxy: server.host };
    const args = ['-ec', variables + inLab(script)];
    return (await promisify(execFile)('sh', args, { cwd, env })).stdout;
  }
  const [connect, draft, land] = blocks('Start the mirror', 'sh');
  const [connector, topic] = (await shell('echo $CONNECTOR $TABLE')).trim().split(' ');
  const reaches = (offset: number) =>
    eventually(async () => expect((await lab.topics.offsets(topic))[0].high).toBe(String(offset)));

  const database = await server.createDatabase('shop');
  await database.sql(blocks(heading, 'sql')[0]);
  writeFileSync(join(cwd, 'connector.json'), inLab(blocks(heading, 'json')[0]));
  await shell(connect);
  try {
    await reaches(2);
    await shell(draft);
    await database.sql(blocks('Start the mirror', 'sql')[0]);
    await reaches(6); // A delete is two records.
    const output = await shell(land);
    const [shown] = blocks('Start the mirror', 'json');
    expect(JSON.parse(output.slice(output.search(/^\[/m)))).toEqual(JSON.parse(shown));

    const [signal] = blocks('Mending a mirror', 'sql');
    await database.sql(server.kind === 'mysql' ? signal.replace('public.', 'shop.') : signal);
    await reaches(8);
  } finally {
    await fetch(`${lab.debezium.url}/connectors/${connector}`, { method: 'DELETE' });
  }
}
