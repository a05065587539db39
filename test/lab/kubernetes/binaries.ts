import { goBinary } from '../support/go.ts';

const RELEASE = '37.2';
export const KUBERNETES_VERSION = `v1.${RELEASE}`;

/** Kubernetes's go.mod points these at folders of its own, which a module that requires it lacks. */
const STAGING_MODULES = `
  api apiextensions-apiserver apimachinery apiserver cli-runtime client-go cloud-provider
  cluster-bootstrap code-generator component-base component-helpers controller-manager cri-api
  cri-client cri-streaming csi-translation-lib dynamic-resource-allocation endpointslice
  externaljwt kms kube-aggregator kube-controller-manager kube-proxy kube-scheduler kubectl
  kubelet metrics mount-utils pod-security-admission sample-apiserver sample-cli-plugin
  sample-controller streaming
`
  .trim()
  .split(/\s+/);

// One set of modules for all these programs, so that what they share is compiled once.
const directives = [
  'go 1.26.0',
  `require k8s.io/kubernetes ${KUBERNETES_VERSION}`,
  'require go.etcd.io/etcd/server/v3 v3.7.4',
  ...STAGING_MODULES.map((name) => `replace k8s.io/${name} => k8s.io/${name} v0.${RELEASE}`),
];

const variables = {
  'k8s.io/component-base/version.gitVersion': KUBERNETES_VERSION,
  'k8s.io/component-base/version.gitMajor': '1',
  'k8s.io/component-base/version.gitMinor': RELEASE.replace(/\..*/, ''),
};

export const etcdBinary = () =>
  goBinary({ name: 'etcd', main: 'go.etcd.io/etcd/server/v3', directives });

export const kubernetesBinary = (name: 'kube-apiserver' | 'kube-controller-manager' | 'kubectl') =>
  goBinary({ name, main: `k8s.io/kubernetes/cmd/${name}`, directives, variables });
