{{/* Each of these takes a dict with `root`, and the `name` of one part of the development stack. */}}

{{- define "frazil.dev.selector" -}}
app.kubernetes.io/name: frazil
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .component | default .name }}
{{- end -}}

{{- define "frazil.dev.metadata" -}}
name: {{ .name }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "frazil.labels" .root | nindent 2 }}
  app.kubernetes.io/component: {{ .component | default .name }}
{{- end -}}

{{/* `pod` is a pod's spec in YAML, and `user` the id of its image's user. Adds restricted Pod Security. */}}
{{- define "frazil.dev.podTemplate" -}}
{{- $pod := fromYaml .pod }}
{{- range concat ($pod.initContainers | default list) $pod.containers }}
{{- $_ := set . "securityContext" (dict "allowPrivilegeEscalation" false "capabilities" (dict "drop" (list "ALL"))) }}
{{- end -}}
metadata:
  labels: {{- include "frazil.dev.selector" . | nindent 4 }}
spec:
  automountServiceAccountToken: false
  # The images would take variables such as KAFKA_PORT for settings.
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: {{ .user }}
    runAsGroup: {{ .group | default .user }}
    fsGroup: {{ .group | default .user }}
    seccompProfile: { type: RuntimeDefault }
  {{- toYaml $pod | nindent 2 }}
{{- end -}}

{{/* One pod, with a volume `data` unless it is `stateless`. */}}
{{- define "frazil.dev.server" }}
---
apiVersion: apps/v1
kind: {{ .stateless | default false | ternary "Deployment" "StatefulSet" }}
metadata: {{- include "frazil.dev.metadata" . | nindent 2 }}
spec:
  replicas: 1
  selector:
    matchLabels: {{- include "frazil.dev.selector" . | nindent 6 }}
  template: {{- include "frazil.dev.podTemplate" . | nindent 4 }}
  {{- if not .stateless }}
  serviceName: {{ .name }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .root.Values.dev.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ .root.Values.dev.volumeSize }} }
  {{- end }}
{{- end -}}

{{/* `ports` maps names to numbers. */}}
{{- define "frazil.dev.service" }}
---
apiVersion: v1
kind: Service
metadata: {{- include "frazil.dev.metadata" . | nindent 2 }}
spec:
  selector: {{- include "frazil.dev.selector" . | nindent 4 }}
  ports:
    {{- range $name, $port := .ports }}
    - { name: {{ $name }}, port: {{ $port }} }
    {{- end }}
{{- end -}}

{{/* A Job's pod cannot change, so its name holds a digest of it. Every job is safe to repeat. */}}
{{- define "frazil.dev.job" }}
{{- $template := include "frazil.dev.podTemplate" . }}
{{- $name := printf "%s-%s" .name (sha256sum $template | trunc 8) }}
---
apiVersion: batch/v1
kind: Job
metadata: {{- include "frazil.dev.metadata" (dict "root" .root "name" $name "component" .name) | nindent 2 }}
spec:
  template:
    {{- $template | nindent 4 }}
      restartPolicy: OnFailure
{{- end -}}

{{/*
`user` is the value of the key `userKey`, and `passwordKey` gets a random one. What the Secret holds
already is kept, and it outlives the release, as the volumes that know the password do.
*/}}
{{- define "frazil.dev.secret" }}
{{- $kept := dig "data" dict (lookup "v1" "Secret" .root.Release.Namespace .name) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "frazil.dev.metadata" . | nindent 2 }}
  annotations: { helm.sh/resource-policy: keep }
data:
  {{ .userKey }}: {{ get $kept .userKey | default (b64enc .user) | quote }}
  {{ .passwordKey }}: {{ get $kept .passwordKey | default (randAlphaNum 32 | b64enc) | quote }}
{{- end -}}

{{/* Takes a list: the variable, the Secret and its key. */}}
{{- define "frazil.dev.fromSecret" -}}
{ name: {{ index . 0 }}, valueFrom: { secretKeyRef: { name: {{ index . 1 }}, key: {{ index . 2 }} } } }
{{- end -}}
