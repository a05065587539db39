{{- define "frazil.dev.databaseEnv" -}}
- { name: POLARIS_PERSISTENCE_TYPE, value: relational-jdbc }
- { name: POLARIS_PERSISTENCE_RELATIONAL_JDBC_DATABASE_TYPE, value: postgresql }
- { name: QUARKUS_DATASOURCE_JDBC_URL, value: 'jdbc:postgresql://polaris-postgres:5432/polaris' }
- {{ include "frazil.dev.fromSecret" (list "QUARKUS_DATASOURCE_USERNAME" "polaris-postgres" "username") }}
- {{ include "frazil.dev.fromSecret" (list "QUARKUS_DATASOURCE_PASSWORD" "polaris-postgres" "password") }}
{{- end -}}

{{- /* Holds a pod back until `query` gives a row. */ -}}
{{- define "frazil.dev.awaitDatabase" -}}
initContainers:
  - name: wait
    image: {{ .root.Values.dev.images.postgres | quote }}
    command: [sh, -c, 'until psql -Atc "{{ .query }}" | grep -q .; do sleep 2; done']
    env:
      - { name: PGHOST, value: polaris-postgres }
      - { name: PGDATABASE, value: polaris }
      - { name: PGCONNECT_TIMEOUT, value: '5' }
      - {{ include "frazil.dev.fromSecret" (list "PGUSER" "polaris-postgres" "username") }}
      - {{ include "frazil.dev.fromSecret" (list "PGPASSWORD" "polaris-postgres" "password") }}
{{- end -}}

{{- define "frazil.dev.bootstrap" -}}
{{ include "frazil.dev.awaitDatabase" (dict "root" . "query" "SELECT 1") }}
containers:
  - name: bootstrap
    image: {{ .Values.dev.images.polarisAdmin | quote }}
    args: [bootstrap, --realm=POLARIS, '--credential=POLARIS,$(CLIENT_ID),$(CLIENT_SECRET)']
    env:
      {{- include "frazil.dev.databaseEnv" . | nindent 6 }}
      - {{ include "frazil.dev.fromSecret" (list "CLIENT_ID" "polaris-admin" "clientId") }}
      - {{ include "frazil.dev.fromSecret" (list "CLIENT_SECRET" "polaris-admin" "clientSecret") }}
{{- end -}}

{{- define "frazil.dev.polaris" -}}
{{ include "frazil.dev.awaitDatabase" (dict "root" . "query" "SELECT 1 FROM polaris_schema.principal_authentication_data") }}
containers:
  - name: polaris
    image: {{ .Values.dev.images.polaris | quote }}
    env:
      {{- include "frazil.dev.databaseEnv" . | nindent 6 }}
      # With these keys Polaris asks the store's STS for the credentials that it uses and vends.
      {{- include "frazil.dev.awsEnv" . | nindent 6 }}
      - { name: POLARIS_REALM_CONTEXT_REALMS, value: POLARIS }
    ports: [{ containerPort: 8181 }, { containerPort: 8182 }]
    readinessProbe: { httpGet: { path: /q/health/ready, port: 8182 }, periodSeconds: 5, timeoutSeconds: 5 }
    # The JVM sizes its heap from the limit.
    resources:
      requests: { cpu: 100m, memory: 512Mi }
      limits: { memory: 2Gi }
{{- end -}}

{{- if .Values.dev.enabled }}
{{- include "frazil.dev.secret" (dict "root" . "name" "polaris-admin" "userKey" "clientId" "user" "root" "passwordKey" "clientSecret") }}
{{- include "frazil.dev.job" (dict "root" . "name" "polaris-bootstrap" "user" 10000 "group" 10001 "pod" (include "frazil.dev.bootstrap" .)) }}
{{- include "frazil.dev.server" (dict "root" . "name" "polaris" "stateless" true "user" 10000 "group" 10001 "pod" (include "frazil.dev.polaris" .)) }}
{{- include "frazil.dev.service" (dict "root" . "name" "polaris" "ports" (dict "http" 8181)) }}
{{- end }}
