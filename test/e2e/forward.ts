import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { kubernetesBinary } from '../lab/kubernetes/binaries.ts';
import { freePort, LOOPBACK } from '../lab/support/ports.ts';
import { startChild } from '../lab/support/process.ts';

/** `kubectl port-forward` to a Service or a Deployment. It is started again when it ends, as it may if a client resets. */
export async function forward(kubeconfig, { namespace, target, port, localPort = undefined }) {
  localPort ??= await freePort();
  const program = await kubernetesBinary('kubectl');
  const args = [
    ...['--kubeconfig', kubeconfig, '--namespace', namespace, '--cache-dir='],
    ...['port-forward', `--address=${LOOPBACK}`, target, `${localPort}:${port}`],
  ];
  let [child, errors, isWanted] = [undefined, '', true];
  const start = () => {
    child = startChild({ program, args }, ['ignore', 'pipe', 'pipe']);
    child.process.stderr.on('data', (text) => (errors += text));
    // Its first line says that the port is its own, and not some other server's.
    return Promise.race([once(child.process.stdout.resume(), 'data').then(() => ''), child.ended]);
  };
  const failure = await start();
  if (failure) throw new Error(`The port-forward to ${target} ${failure}: ${errors}`);

  const restarting = (async () => {
    for (;;) {
      await child.ended;
      await sleep(200);
      if (!isWanted) return;
      void start();
    }
  })();
  return {
    address: `${LOOPBACK}:${localPort}`,
    port: localPort,
    async stop() {
      isWanted = false;
      await child.stop();
      await restarting;
    },
  };
}
