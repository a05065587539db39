{{- /* Ingress only: the brokers, catalogs and stores that pods call are known to the resources alone. */ -}}
{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "frazil.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "frazil.operatorLabels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "frazil.operatorSelector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- /* A rule with no peers would admit everyone. */}}
  {{- with .Values.networkPolicy.metricsFrom }}
  ingress:
    - ports: [{ port: 9090, protocol: TCP }]
      from: {{- toYaml . | nindent 8 }}
  {{- end }}
{{- range coalesce .Values.networkPolicy.pipelineNamespaces .Values.watchNamespaces (list .Release.Namespace) }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "frazil.sharedName" $ }}.pipelines
  namespace: {{ quote . }}
  labels: {{- include "frazil.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "frazil.pipelineSelector" $ | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 9090, protocol: TCP }]
      from:
        # The operator asks each pod for its lag and counts.
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }} }
          podSelector:
            matchLabels: {{- include "frazil.operatorSelector" $ | nindent 14 }}
        {{- with $.Values.networkPolicy.metricsFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
