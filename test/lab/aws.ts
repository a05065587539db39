/** Glue and STS, by moto, and AWS's own signer to check signatures with. */
import { fileURLToPath } from 'node:url';
import pLimit from 'p-limit';
import { startFaultProxy } from './fault-proxy.ts';
import { send } from './support/http.ts';
import { freePort, LOOPBACK } from './support/ports.ts';
import { run, scratchFolder, startServer } from './support/process.ts';
import { pythonWith } from './support/python.ts';

const python = () => pythonWith('moto', ['moto[server]==5.2.7']);

export async function startAws() {
  const folder = await scratchFolder('moto');
  const port = await freePort();
  const origin = `http://${LOOPBACK}:${port}`;
  const command = {
    program: await python(),
    args: ['-B', '-m', 'moto.server', '-H', LOOPBACK, '-p', String(port)],
  };
  const server = await startServer({
    name: 'moto',
    command,
    folder: folder.path,
    isReady: async () => (await fetch(`${origin}/moto-api/`)).ok,
  });
  const front = await startFaultProxy(origin);
  const inTurn = pLimit(1);
  front.intercept((request, forward) =>
    inTurn(async () => (await refuseStaleUpdate(origin, request)) ?? forward()),
  );
  return {
    endpoint: front.url,
    requests: front.requests,
    async stop() {
      await Promise.all([front.stop(), server.stop()]);
      await folder.remove();
    },
  };
}

/** Glue does this, and moto does not. */
async function refuseStaleUpdate(origin, request) {
  if (request.headers['x-amz-target'] !== 'AWSGlue.UpdateTable') return undefined;
  const { DatabaseName, TableInput, VersionId } = JSON.parse(request.body);
  const body = Buffer.from(JSON.stringify({ DatabaseName, Name: TableInput.Name }));
  const headers = {
    ...request.headers,
    'x-amz-target': 'AWSGlue.GetTable',
    'content-length': String(body.length),
  };
  const { Table } = JSON.parse((await send(origin, { ...request, headers, body })).body);
  if (VersionId === undefined || Table?.VersionId === VersionId) return undefined;
  return {
    status: 400,
    headers: { 'content-type': 'application/x-amz-json-1.1' },
    body: '{"__type":"ConcurrentModificationException"}',
  };
}

/** The signature that botocore gives each request, at the time and for the scope that it names. */
export async function botocoreSignatures(
  secretAccessKey: string,
  requests: { method: string; url: string; headers?: object; body?: string }[],
) {
  const script = fileURLToPath(new URL('python/signatures.py', import.meta.url));
  return JSON.parse(
    await run(
      { program: await python(), args: ['-B', script, secretAccessKey] },
      JSON.stringify(requests),
    ),
  );
}
