{{- if .Values.podMonitor.enabled }}
{{- $labels := merge (include "frazil.labels" . | fromYaml) .Values.podMonitor.labels }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "frazil.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "frazil.operatorSelector" . | nindent 6 }}
  podMetricsEndpoints:
    # A pipeline's series keep its own namespace.
    - { port: metrics, interval: {{ .Values.podMonitor.interval }}, honorLabels: true }
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "frazil.name" . }}-pipelines
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
spec:
  namespaceSelector:
    {{- with .Values.watchNamespaces }}
    matchNames: {{- toYaml . | nindent 6 }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchLabels: {{- include "frazil.pipelineSelector" . | nindent 6 }}
  podTargetLabels: [frazil.dev/pipeline]
  podMetricsEndpoints:
    - { port: metrics, interval: {{ .Values.podMonitor.interval }} }
{{- end }}
