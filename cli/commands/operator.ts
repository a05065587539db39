import { runOperator } from '../../operator/operator.ts';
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
  const { image, imagePullPolicy, namespace, leaseName, leaseNamespace, listen } = options;
  const log = createLog(options);
  const monitor = new OperatorMonitor();
  const namespaces = namespace && [...new Set(namespace)];
  const settings = { image, imagePullPolicy, namespaces, leaseName, leaseNamespace };
  await runService({ listen, subject: monitor, log }, (stop) =>
    runOperator({ ...settings, stop, monitor, log }),
  );
}
