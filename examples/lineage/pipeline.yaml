apiVersion: frazil.dev/v1alpha1
kind: StreamingPipeline
metadata:
  name: lineage
spec:
  replicas: 2
  source:
    kafka:
      bootstrapServers: ['kafka:9092']
      topics: [lineage-input]
    format: avro
    schema: # or schemaRegistry: { url, credentialsSecretRef }
      inline: |
        {"type": "record", "name": "InputEvent",
         "fields": [{"name": "uuid", "type": "string"}, {"name": "timestamp", "type": "long"}]}
  transform:
    columns:
      - { name: kafka_topic, expression: _topic }
      - { name: kafka_partition, expression: _partition }
      - { name: kafka_offset, expression: _offset }
      - { name: checkpoint_id, expression: _checkpoint_id }
  sinks:
    - name: files
      parquet: # plain files under year=/month=/day=/hour=, in the storage of the checkpoint's catalog
        path: s3://lakehouse/output
        partitionByTime: epoch_ms("timestamp")
  checkpoint:
    interval: 60s
    catalogRef: { name: lakehouse } # holds the ledger; by default the first Iceberg sink's
    offsetIndexPath: s3://lakehouse/offset-index
