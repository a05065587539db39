{{- if .Values.alerts.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "frazil.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "frazil.labels" . | fromYaml) .Values.alerts.labels | toYaml | nindent 4 }}
spec: {{- .Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "frazil.name" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "frazil.labels" . | fromYaml) .Values.dashboard.labels | toYaml | nindent 4 }}
data:
  frazil.json: {{ .Files.Get "monitoring/dashboard.json" | quote }}
{{- end }}
