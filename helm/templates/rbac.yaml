{{- define "frazil.rules" -}}
# Patches add and remove finalizers.
- apiGroups: [frazil.dev]
  resources: [icebergcatalogs, icebergtables, streamingpipelines]
  verbs: [get, list, watch, patch]
- apiGroups: [frazil.dev]
  resources: [icebergcatalogs/status, icebergtables/status, streamingpipelines/status]
  verbs: [patch]
# Reads the Secrets that resources refer to, and keeps each pipeline's credentials.
- apiGroups: ['']
  resources: [secrets]
  verbs: [get, list, watch, create, patch, delete]
# Children, which the garbage collector deletes with their owner. Those of maintenance may go sooner.
- apiGroups: ['']
  resources: [configmaps]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [batch]
  resources: [cronjobs]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: ['']
  resources: [services]
  verbs: [get, list, watch, create, patch]
- apiGroups: [apps]
  resources: [deployments]
  verbs: [get, list, watch, create, patch]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch]
- apiGroups: ['']
  resources: [pods]
  verbs: [list, watch]
- apiGroups: ['']
  resources: [events]
  verbs: [create]
{{- end -}}

{{- /* A role and its binding to the operator; without a namespace, for the whole cluster. */ -}}
{{- define "frazil.grant" }}
{{- $kind := empty .namespace | ternary "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "frazil.operatorLabels" .root | nindent 4 }}
rules: {{- .rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ .name }}
  {{- with .namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "frazil.operatorLabels" .root | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ .name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "frazil.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
{{- end -}}

{{- define "frazil.leaseRules" -}}
# RBAC cannot limit a create by name.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ .Release.Name | quote }}]
  verbs: [get, update]
{{- end -}}

{{- range .Values.watchNamespaces | default (list "") }}
{{- include "frazil.grant" (dict "root" $ "namespace" . "name" (include "frazil.sharedName" $) "rules" (include "frazil.rules" $)) }}
{{- end }}
{{- include "frazil.grant" (dict "root" $ "namespace" .Release.Namespace "name" (printf "%s-lease" (include "frazil.name" $)) "rules" (include "frazil.leaseRules" $)) }}
