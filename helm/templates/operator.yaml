apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "frazil.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "frazil.operatorLabels" . | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "frazil.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "frazil.operatorLabels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  revisionHistoryLimit: 2
  selector:
    matchLabels: {{- include "frazil.operatorSelector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "frazil.operatorLabels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "frazil.name" . }}
      enableServiceLinks: false
      # The image names its user, and platforms such as OpenShift choose their own.
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      {{- range $field := list "imagePullSecrets" "nodeSelector" "affinity" "tolerations" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: operator
          image: {{ include "frazil.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - {{ printf "--image=%s" (include "frazil.image" .) | quote }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            - --lease-name={{ .Release.Name }}
            - --lease-namespace={{ .Release.Namespace }}
            - --listen=9090
            {{- if .Values.statusPage.enabled }}
            - --ui={{ .Values.statusPage.port }}
            {{- end }}
            - --log-level={{ .Values.logLevel }}
            {{- range .Values.watchNamespaces }}
            - --namespace={{ . }}
            {{- end }}
          env:
            {{- $names := list }}
            {{- range .Values.env }}
            {{- $names = append $names .name }}
            - {{- toYaml . | nindent 14 }}
            {{- end }}
            {{- with .Values.catalogModules }}
            - name: FRAZIL_CATALOG_MODULES
              value: {{ join "," . | quote }}
            {{- end }}
            {{- if not (has "NODE_OPTIONS" $names) }}
            # Small generations keep the process small, and its heap within the default memory limit.
            - name: NODE_OPTIONS
              value: --max-semi-space-size=2 --max-old-space-size=256
            {{- end }}
          ports:
            - { name: metrics, containerPort: 9090 }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          {{- with .Values.resources }}
          resources: {{- toYaml . | nindent 12 }}
          {{- end }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
