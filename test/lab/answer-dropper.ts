import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { LOOPBACK } from './support/ports.ts';

/** A TCP proxy, for any protocol, that can let one request through and then cut off its answer. */
export async function startAnswerDropper(targetUrl: string) {
  const target = new URL(targetUrl);
  const sockets = new Set();
  let armed: { pattern: RegExp; done: () => void } | undefined;
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: Number(target.port), host: target.hostname, noDelay: true });
    let dropping: (() => void) | undefined;
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket.on('error', () => undefined).on('close', () => other.end()));
    }
    client.on('data', (bytes) => {
      if (armed?.pattern.test(bytes.toString('latin1')))
        [dropping, armed] = [armed.done, undefined];
      upstream.write(bytes);
    });
    upstream.on('data', (bytes) => {
      if (!dropping || bytes.includes('100 Continue')) return void client.write(bytes);
      client.destroy();
      dropping();
    });
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  return {
    url: targetUrl.replace(`:${target.port}`, `:${server.address().port}`),
    /** Resolves once it has dropped the answer to the next request that matches. */
    dropAnswerTo: (pattern: RegExp) => new Promise<void>((done) => (armed = { pattern, done })),
    stop() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}
