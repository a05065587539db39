{{- /* RustFS, under the name that the examples use. It answers the STS calls of Polaris too. */ -}}
{{- define "frazil.dev.s3" -}}
containers:
  - name: rustfs
    image: {{ .Values.dev.images.s3 | quote }}
    env:
      - {{ include "frazil.dev.fromSecret" (list "RUSTFS_ACCESS_KEY" "s3" "accessKeyId") }}
      - {{ include "frazil.dev.fromSecret" (list "RUSTFS_SECRET_KEY" "s3" "secretAccessKey") }}
      - { name: RUSTFS_ADDRESS, value: ':9000' }
      - { name: RUSTFS_VOLUMES, value: /data/objects }
      - { name: RUSTFS_CONSOLE_ENABLE, value: 'false' }
      - { name: RUSTFS_CHECK_UPDATE, value: 'false' }
    ports: [{ containerPort: 9000 }]
    readinessProbe: { httpGet: { path: /health/ready, port: 9000 }, periodSeconds: 5 }
    resources:
      requests: { cpu: 50m, memory: 256Mi }
    volumeMounts: [{ name: data, mountPath: /data }]
{{- end -}}

{{- define "frazil.dev.awsEnv" -}}
- {{ include "frazil.dev.fromSecret" (list "AWS_ACCESS_KEY_ID" "s3" "accessKeyId") }}
- {{ include "frazil.dev.fromSecret" (list "AWS_SECRET_ACCESS_KEY" "s3" "secretAccessKey") }}
- { name: AWS_REGION, value: us-east-1 }
- { name: AWS_EC2_METADATA_DISABLED, value: 'true' }
{{- end -}}

{{- define "frazil.dev.bucket" -}}
containers:
  - name: bucket
    image: {{ .Values.dev.images.awsCli | quote }}
    command:
      - sh
      - -c
      - until aws s3api head-bucket --bucket "$BUCKET" || aws s3 mb "s3://$BUCKET"; do sleep 2; done
    env:
      {{- include "frazil.dev.awsEnv" . | nindent 6 }}
      - { name: AWS_ENDPOINT_URL, value: 'http://minio:9000' }
      - { name: BUCKET, value: {{ .Values.dev.bucket | quote }} }
      - { name: HOME, value: /tmp }
{{- end -}}

{{- if .Values.dev.enabled }}
{{- include "frazil.dev.secret" (dict "root" . "name" "s3" "userKey" "accessKeyId" "user" "frazil" "passwordKey" "secretAccessKey") }}
{{- include "frazil.dev.server" (dict "root" . "name" "minio" "user" 10001 "pod" (include "frazil.dev.s3" .)) }}
{{- include "frazil.dev.service" (dict "root" . "name" "minio" "ports" (dict "s3" 9000)) }}
{{- include "frazil.dev.job" (dict "root" . "name" "minio-bucket" "user" 10001 "pod" (include "frazil.dev.bucket" .)) }}
{{- end }}
