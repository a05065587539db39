{{- define "frazil.dev.kafka" -}}
containers:
  - name: kafka
    image: {{ .Values.dev.images.kafka | quote }}
    env:
      - { name: CLUSTER_ID, value: ZnJhemlsLWRldi1rYWZrYQ }
      - { name: KAFKA_NODE_ID, value: '1' }
      - { name: KAFKA_PROCESS_ROLES, value: 'broker,controller' }
      - { name: KAFKA_CONTROLLER_QUORUM_VOTERS, value: '1@127.0.0.1:9093' }
      - { name: KAFKA_CONTROLLER_LISTENER_NAMES, value: CONTROLLER }
      - name: KAFKA_LISTENERS
        value: BROKER://:29092,KAFKA://:9092,LOCAL://:19092,CONTROLLER://127.0.0.1:9093
      # LOCAL serves kubectl port-forward, and the broker's calls to itself.
      - name: KAFKA_ADVERTISED_LISTENERS
        value: BROKER://broker.{{ .Release.Namespace }}.svc:29092,KAFKA://kafka.{{ .Release.Namespace }}.svc:9092,LOCAL://127.0.0.1:19092
      - { name: KAFKA_INTER_BROKER_LISTENER_NAME, value: LOCAL }
      - name: KAFKA_LISTENER_SECURITY_PROTOCOL_MAP
        value: BROKER:PLAINTEXT,KAFKA:PLAINTEXT,LOCAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      # Below the volume's root, where Kafka would trip over lost+found.
      - { name: KAFKA_LOG_DIRS, value: /var/lib/kafka/data/logs }
      - { name: KAFKA_NUM_PARTITIONS, value: {{ .Values.dev.partitions | quote }} }
      - { name: KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR, value: '1' }
      - { name: KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR, value: '1' }
      - { name: KAFKA_TRANSACTION_STATE_LOG_MIN_ISR, value: '1' }
      - { name: KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS, value: '0' }
      - { name: KAFKA_HEAP_OPTS, value: -Xms256m -Xmx512m }
    ports: [{ containerPort: 29092 }, { containerPort: 9092 }, { containerPort: 19092 }]
    readinessProbe: { tcpSocket: { port: 9092 }, periodSeconds: 5 }
    resources:
      requests: { cpu: 100m, memory: 512Mi }
    volumeMounts: [{ name: data, mountPath: /var/lib/kafka/data }]
{{- end -}}

{{- define "frazil.dev.topics" -}}
containers:
  - name: topics
    image: {{ .Values.dev.images.kafka | quote }}
    command:
      - bash
      - -c
      - |
        for topic; do
          until /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 \
            --create --if-not-exists --topic="$topic"; do sleep 2; done
        done
      - topics
    args: {{ toJson .Values.dev.topics }}
{{- end -}}

{{- if .Values.dev.enabled }}
{{- include "frazil.dev.server" (dict "root" . "name" "kafka" "user" 1000 "pod" (include "frazil.dev.kafka" .)) }}
{{- include "frazil.dev.service" (dict "root" . "name" "kafka" "ports" (dict "kafka" 9092 "local" 19092)) }}
{{- include "frazil.dev.service" (dict "root" . "name" "broker" "component" "kafka" "ports" (dict "broker" 29092)) }}
{{- if .Values.dev.topics }}
{{- include "frazil.dev.job" (dict "root" . "name" "kafka-topics" "user" 1000 "pod" (include "frazil.dev.topics" .)) }}
{{- end }}
{{- end }}
