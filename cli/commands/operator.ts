import { connectCluster } from '../../operator/kube/connect.ts';
import { runOperator } from '../../operator/operator.ts';
import { ClusterBoard } from '../../operator/page/cluster-board.ts';
import { OperatorMonitor } from '../../operator/telemetry.ts';
import { createLog, runService, type ServiceOptions } from '../service.ts';

export interface OperatorCommandOptions extends ServiceOptions {
  image: string;
  imagePullPolicy: string;
  namespace?: string[];
  leaseName: string;
  leaseNamespace?: string;
}

export async function operator(options: OperatorCommandOptions): Promise<void> {
  const { image, imagePullPolicy, namespace, leaseName, leaseNamespace } = options;
  const log = createLog(options);
  const monitor = new OperatorMonitor();
  const namespaces = namespace && [...new Set(namespace)];
  const settings = { image, imagePullPolicy, namespaces, leaseName, leaseNamespace };
  const cluster = await connectCluster();
  const board = new ClusterBoard(cluster.api, namespaces);
  await runService({ ...options, subject: monitor, board, log }, (stop) =>
    runOperator(cluster, { ...settings, stop, monitor, log }),
  );
}
