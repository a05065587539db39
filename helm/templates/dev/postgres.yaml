{{- define "frazil.dev.postgres" -}}
containers:
  - name: postgres
    image: {{ .Values.dev.images.postgres | quote }}
    env:
      - {{ include "frazil.dev.fromSecret" (list "POSTGRES_USER" "polaris-postgres" "username") }}
      - {{ include "frazil.dev.fromSecret" (list "POSTGRES_PASSWORD" "polaris-postgres" "password") }}
      - { name: POSTGRES_DB, value: polaris }
    ports: [{ containerPort: 5432 }]
    # By TCP, which stays shut while the image first sets the database up.
    readinessProbe:
      exec: { command: [pg_isready, --host=127.0.0.1, --username=polaris] }
      periodSeconds: 5
      timeoutSeconds: 5
    resources:
      requests: { cpu: 50m, memory: 128Mi }
    volumeMounts: [{ name: data, mountPath: /var/lib/postgresql }]
{{- end -}}

{{- if .Values.dev.enabled }}
{{- include "frazil.dev.secret" (dict "root" . "name" "polaris-postgres" "userKey" "username" "user" "polaris" "passwordKey" "password") }}
{{- include "frazil.dev.server" (dict "root" . "name" "polaris-postgres" "user" 999 "pod" (include "frazil.dev.postgres" .)) }}
{{- include "frazil.dev.service" (dict "root" . "name" "polaris-postgres" "ports" (dict "postgres" 5432)) }}
{{- end }}
