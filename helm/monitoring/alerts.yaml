groups:
  - name: frazil
    rules:
      # A sum that leaves out some partitions would look like a fall.
      - record: frazil:lag_offsets:sum
        expr: |
          sum by (namespace, frazil_dev_pipeline) (frazil_lag_offsets)
          unless min by (namespace, frazil_dev_pipeline) (frazil_lag_known) == 0

      - alert: FrazilCheckpointsFailing
        expr: sum by (namespace, frazil_dev_pipeline) (increase(frazil_checkpoints_total{result="failed"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Checkpoints of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} are failing.

      # An outage is retried within a checkpoint, and may never count as a failure.
      - alert: FrazilNotIngesting
        expr: min by (namespace, frazil_dev_pipeline) (frazil_ready) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A pod of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} cannot ingest.

      # Lag falls at each checkpoint, so it is its low points that are compared.
      - alert: FrazilLagGrowing
        expr: min_over_time(frazil:lag_offsets:sum[15m]) > 1000 + min_over_time(frazil:lag_offsets:sum[15m] offset 15m)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The lag of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} keeps growing.

      - alert: FrazilTablesStale
        expr: max by (namespace, frazil_dev_pipeline) (frazil_lag_seconds) > 900
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A record has waited over 15 minutes for {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }}.

      # With no backlog in Kafka, it is the connector that is behind.
      - alert: FrazilMirrorDelayed
        expr: |
          max by (namespace, frazil_dev_pipeline) (frazil_source_delay_seconds) > 900
          unless max by (namespace, frazil_dev_pipeline) (frazil_lag_seconds) > 900
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Changes take over 15 minutes from their database to {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }}.

      # A pod that cannot ingest has its own alert.
      - alert: FrazilLagUnknown
        expr: |
          min by (namespace, frazil_dev_pipeline) (frazil_lag_known) == 0
          unless min by (namespace, frazil_dev_pipeline) (frazil_ready) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The lag of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} is not known.

      # It is 0 without eventTime, and rightly stands still while no records come.
      - alert: FrazilWatermarkStuck
        expr: |
          max by (namespace, frazil_dev_pipeline) (frazil_watermark_timestamp_seconds > 0)
            == max by (namespace, frazil_dev_pipeline) (frazil_watermark_timestamp_seconds offset 15m)
          and sum by (namespace, frazil_dev_pipeline) (increase(frazil_records_read_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The watermark of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} stands still while records arrive.

      - alert: FrazilDeadLettersRising
        expr: sum by (namespace, frazil_dev_pipeline) (increase(frazil_offsets_total{outcome="dead_lettered"}[10m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Records of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} keep becoming dead letters.

      - alert: FrazilTableDiffers
        expr: max by (namespace, frazil_dev_pipeline) (frazil_table_differs) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A table of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} differs from its source.

      # A pod that stops at a loss is gone before it is scraped, so the operator reports that.
      - alert: FrazilOffsetsLost
        expr: |
          sum by (namespace, frazil_dev_pipeline) (
            frazil_offsets_total{outcome="lost"} > 0
            unless frazil_offsets_total{outcome="lost"} == frazil_offsets_total{outcome="lost"} offset 1h)
          or sum by (namespace, frazil_dev_pipeline) (
            frazil_log_divergences_total > 0
            unless frazil_log_divergences_total == frazil_log_divergences_total offset 1h)
          or max by (namespace, frazil_dev_pipeline) (frazil_pipeline_stalled{reason="OffsetsLost"})
        labels: { severity: critical }
        annotations:
          summary: Retention or an unclean election removed records of {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }}.

      - alert: FrazilPipelineStalled
        expr: frazil_pipeline_stalled{reason!="OffsetsLost"}
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The pipeline {{ $labels.namespace }}/{{ $labels.frazil_dev_pipeline }} is stalled with {{ $labels.reason }}.
