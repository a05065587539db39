import { randomBytes } from 'node:crypto';
import { buildImage } from '../lab/image.ts';
import { startKafka } from '../lab/kafka.ts';
import { startKubelet } from '../lab/kubelet.ts';
import { startKubernetes } from '../lab/kubernetes.ts';
import { startPolaris } from '../lab/polaris.ts';
import { startS3 } from '../lab/s3.ts';
import { catalog, secret } from '../support/specs.ts';
import type { Stack } from './stack.ts';

/** An IcebergCatalog, with its Secrets, for a Polaris catalog that does not exist yet. */
export async function newLake(polaris, s3, name = 'lakehouse') {
  const warehouse = `lab-${randomBytes(6).toString('hex')}`;
  await s3.createBucket(warehouse);
  const { endpoint, endpointInternal, region, pathStyleAccess, stsUnavailable } =
    polaris.storageConfig();
  // Where Polaris vends credentials, the pods have nothing else to reach S3 with.
  const keys = stsUnavailable ? { credentialsSecretRef: { name: 's3' } } : {};
  const store = { endpoint, endpointInternal, region, pathStyleAccess, stsUnavailable, ...keys };
  const spec = {
    type: 'polaris',
    uri: polaris.uri,
    warehouse,
    credentialsSecretRef: { name: 'polaris-admin' },
    storage: { location: `s3://${warehouse}`, s3: store },
  };
  const { accessKeyId, secretAccessKey } = s3;
  return {
    warehouse,
    resources: [
      catalog(spec, name),
      secret('polaris-admin', polaris.root),
      secret('s3', { accessKeyId, secretAccessKey }),
    ],
  };
}

/** A real control plane and the real image, with stand-ins for the kubelet and Polaris. */
export async function startLabStack(): Promise<Stack> {
  const stops = [];
  const stop = async () => {
    for (const server of stops.splice(0).reverse()) await server.stop();
  };
  const own = (server) => (stops.push(server), server);
  const starting = [
    buildImage(),
    startKubernetes().then(own),
    startKafka().then(own),
    startS3().then(own),
  ];
  try {
    await Promise.allSettled(starting);
    const [image, cluster, kafka, s3] = await Promise.all(starting);
    const polaris = own(await startPolaris({ s3 }));
    const kubelet = own(await startKubelet(cluster, { images: { 'frazil:test': image } }));
    return {
      cluster,
      imageTag: 'test',
      brokers: { inside: kafka.bootstrapServers, outside: kafka.bootstrapServers },
      polaris,
      s3,
      lake: await newLake(polaris, s3),
      kill: kubelet.kill,
      fetchInPod: async (_namespace, _pod, url) => (await fetch(url)).text(),
      logs: kubelet.logs,
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
