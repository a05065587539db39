{{/* The name of the operator's objects in its own namespace. */}}
{{- define "frazil.name" -}}
{{- contains "frazil" .Release.Name | ternary .Release.Name (printf "%s-frazil" .Release.Name) -}}
{{- end -}}

{{/* The name of objects outside that namespace, where releases of one name could meet. */}}
{{- define "frazil.sharedName" -}}
{{- include "frazil.name" . }}.{{ .Release.Namespace -}}
{{- end -}}

{{- define "frazil.image" -}}
{{- .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion -}}
{{- end -}}

{{- define "frazil.labels" -}}
app.kubernetes.io/name: frazil
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "frazil.operatorSelector" -}}
app.kubernetes.io/name: frazil
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: operator
{{- end -}}

{{- define "frazil.operatorLabels" -}}
{{ include "frazil.labels" . }}
app.kubernetes.io/component: operator
{{- end -}}

{{/* The operator puts these on every pipeline's pods. */}}
{{- define "frazil.pipelineSelector" -}}
app.kubernetes.io/name: frazil
app.kubernetes.io/component: pipeline
{{- end -}}
