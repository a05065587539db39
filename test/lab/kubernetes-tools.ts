import { helmBinary, kubernetesBinary } from './kubernetes/binaries.ts';
import { execute, type ExecuteOptions, type Result, scratchFolder } from './support/process.ts';

export type Tool = (args: string[], options?: ExecuteOptions) => Promise<Result>;

export interface KubernetesTools {
  kubectl: Tool;
  helm: Tool;
  /** `kubectl apply` of plain objects, in order. */
  apply(...objects: object[]): Promise<void>;
}

/** kubectl and helm for the cluster that the file names. They read no settings of the machine's. */
export async function kubernetesTools(kubeconfig: string): Promise<KubernetesTools> {
  const env = { ...(await ownSettings()), KUBECONFIG: kubeconfig };
  const tool = (program: string): Tool => {
    return (args, options) => execute({ program, args, env }, options);
  };
  const kubectl = tool(await kubernetesBinary('kubectl'));
  return {
    kubectl,
    helm: tool(await helmBinary()),
    async apply(...items) {
      const stdin = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
      await kubectl(['apply', '--filename=-'], { stdin });
    },
  };
}

let home: Promise<{ path: string }> | undefined;

/** An empty home, without the variables that would lead either tool out of it. */
async function ownSettings(): Promise<Record<string, string | undefined>> {
  const inherited = Object.keys(process.env).filter((name) => /^(HELM_|KUBE|XDG_)/.test(name));
  return {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    HOME: (await (home ??= scratchFolder('home'))).path,
  };
}
