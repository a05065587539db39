{{- if .Values.rbac.aggregate }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "frazil.sharedName" . }}.view
  labels:
    {{- include "frazil.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [frazil.dev]
    resources: [icebergcatalogs, icebergtables, streamingpipelines]
    verbs: [get, list, watch]
  - apiGroups: [frazil.dev]
    resources: [icebergcatalogs/status, icebergtables/status, streamingpipelines/status, streamingpipelines/scale]
    verbs: [get]
---
# Kubernetes passes what view has on to edit, and what edit has on to admin.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "frazil.sharedName" . }}.edit
  labels:
    {{- include "frazil.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [frazil.dev]
    resources: [icebergcatalogs, icebergtables, streamingpipelines]
    verbs: [create, update, patch, delete, deletecollection]
  - apiGroups: [frazil.dev]
    resources: [streamingpipelines/scale]
    verbs: [update, patch]
{{- end }}
