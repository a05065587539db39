{{- define "frazil.dev.clickhouse" -}}
containers:
  - name: clickhouse
    image: {{ .Values.dev.images.clickhouse | quote }}
    env:
      - {{ include "frazil.dev.fromSecret" (list "CLICKHOUSE_USER" "clickhouse" "username") }}
      - {{ include "frazil.dev.fromSecret" (list "CLICKHOUSE_PASSWORD" "clickhouse" "password") }}
    ports: [{ containerPort: 8123 }]
    readinessProbe: { httpGet: { path: /ping, port: 8123 }, periodSeconds: 5 }
    resources:
      requests: { cpu: 50m, memory: 512Mi }
    volumeMounts: [{ name: data, mountPath: /var/lib/clickhouse }]
{{- end -}}

{{- if .Values.dev.enabled }}
{{- include "frazil.dev.secret" (dict "root" . "name" "clickhouse" "userKey" "username" "user" "frazil" "passwordKey" "password") }}
{{- include "frazil.dev.server" (dict "root" . "name" "clickhouse" "user" 101 "pod" (include "frazil.dev.clickhouse" .)) }}
{{- include "frazil.dev.service" (dict "root" . "name" "clickhouse" "ports" (dict "http" 8123)) }}
{{- end }}
