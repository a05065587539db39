# The image of the operator and of every pipeline's pods.
image:
  repository: frazil
  # By default the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent

# For the operator's pods. A pipeline names its own, in spec.pod.imagePullSecrets.
imagePullSecrets: []

# One replica leads, and the others stand by.
replicas: 1

# Empty for all namespaces. Listed namespaces must exist, and get Roles in place of a ClusterRole.
watchNamespaces: []

# debug, info, warn, error or silent.
logLevel: info

resources:
  requests: { cpu: 50m, memory: 128Mi }
  limits: { memory: 512Mi }

# More environment variables for the operator, as in a container's spec.
env: []

podLabels: {}
podAnnotations: {}
nodeSelector: {}
affinity: {}
tolerations: []
topologySpreadConstraints: []
priorityClassName: ''

serviceAccount:
  # As for IRSA, where the operator itself reaches S3.
  annotations: {}

crds:
  # Turn off where something else installs them, such as another release of this chart.
  install: true

rbac:
  # Adds the three kinds to the built-in view, edit and admin roles.
  aggregate: true

# Scrapes the operator and the pipelines. Needs the Prometheus Operator's CRDs.
podMonitor:
  enabled: false
  interval: 30s
  # For the podMonitorSelector of your Prometheus.
  labels: {}

# Closes the operator's and the pipelines' pods to all but the operator and metricsFrom.
networkPolicy:
  enabled: false
  # NetworkPolicy peers that may reach port 9090, such as Prometheus.
  metricsFrom: []
  # The namespaces whose pipelines get a policy. By default watchNamespaces, or else the release's.
  pipelineNamespaces: []
