apiVersion: v1
kind: ConfigMap
metadata:
  name: profanity-list
data:
  words.txt: |
    gun
    darn it
---
apiVersion: frazil.dev/v1alpha1
kind: IcebergTable
metadata:
  name: profanity-messages
spec:
  catalogRef: { name: lakehouse }
  namespace: raw_messages
  name: profanity_messages
  columns:
    - { name: account_id, type: string }
    - { name: message_id, type: string }
    - { name: message_body, type: string }
    - { name: correlation_id, type: string }
    - { name: message_status, type: string }
    - { name: timestamp, type: timestamp }
    - { name: profanity_type, type: string }
  partitionBy: [day(timestamp)]
  properties:
    write.target-file-size-bytes: '134217728'
    write.distribution-mode: hash
---
apiVersion: frazil.dev/v1alpha1
kind: IcebergTable
metadata:
  name: safe-messages
spec:
  catalogRef: { name: lakehouse }
  namespace: raw_messages
  name: safe_messages
  columns:
    - { name: account_id, type: string }
    - { name: message_id, type: string }
    - { name: message_body, type: string }
    - { name: correlation_id, type: string }
    - { name: message_status, type: string }
    - { name: timestamp, type: timestamp }
    - { name: profanity_type, type: string }
  partitionBy: [day(timestamp)]
  properties:
    write.target-file-size-bytes: '134217728'
    write.distribution-mode: hash
---
apiVersion: frazil.dev/v1alpha1
kind: StreamingPipeline
metadata:
  name: moderation
spec:
  source:
    kafka:
      bootstrapServers: ['broker:29092']
      topics: [profanity_words]
    format: json
  eventTime: { column: timestamp, maxOutOfOrderness: 10s }
  wordLists:
    - name: profanity
      configMapKeyRef: { name: profanity-list, key: words.txt }
      match: word # or substring; both ignore letter case
  transform:
    columns:
      - name: profanity_type
        expression: CASE WHEN matches_list(message_body, 'profanity') THEN 'PROFANITY' ELSE 'SAFE' END
  sinks:
    - name: profane
      when: profanity_type = 'PROFANITY'
      iceberg:
        tableRef: { name: profanity-messages }
    - name: safe
      when: profanity_type = 'SAFE'
      iceberg:
        tableRef: { name: safe-messages }
    - name: alerts
      when: profanity_type = 'PROFANITY'
      kafka: { topic: output-topic }
    - name: analytics
      columns: # computed for this sink alone
        - { name: event_time, expression: '"timestamp"' }
      clickhouse:
        url: http://clickhouse:8123
        database: default
        table: message_events
        credentialsSecretRef: { name: clickhouse } # keys: username, password
        create: # used only if the table is missing
          orderBy: [account_id, message_id]
          partitionBy: toYYYYMM(event_time)
  checkpoint: { interval: 5m }
