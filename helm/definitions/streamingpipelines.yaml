apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: streamingpipelines.frazil.dev
spec:
  group: frazil.dev
  scope: Namespaced
  names:
    kind: StreamingPipeline
    plural: streamingpipelines
    singular: streamingpipeline
    shortNames:
      - pipe
    categories:
      - frazil
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.replicas
          statusReplicasPath: .status.replicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Pods
          type: integer
          jsonPath: .status.readyReplicas
        - name: Lag
          type: integer
          jsonPath: .status.lag
        - name: Written
          type: integer
          jsonPath: .status.recordsWritten
        - name: Dead-Letters
          type: integer
          jsonPath: .status.deadLetters
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Desired
          type: integer
          jsonPath: .spec.replicas
          priority: 1
        - name: Checkpoint
          type: date
          jsonPath: .status.lastCheckpointTime
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          description: Lands Kafka topics in Iceberg tables, exactly once.
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              description: The source, the transform and the sinks.
              type: object
              required:
                - source
                - sinks
              properties:
                replicas:
                  description: How many pods share the partitions.
                  type: integer
                  default: 1
                suspend:
                  description: Stops the pods, and so ingestion, until it is false again.
                  type: boolean
                  default: false
                pod:
                  description: Changes to the pods that the operator starts.
                  type: object
                  properties:
                    resources:
                      description: "Replaces the default: requests of 250m CPU and 512Mi, and a limit
                        of 1Gi."
                      type: object
                      properties:
                        requests:
                          description: What each pod is sure to get.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                        limits:
                          description: The most that each pod may use.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                    serviceAccountName:
                      description: The ServiceAccount, as for IRSA. Its API token is never mounted.
                      type: string
                      minLength: 1
                      maxLength: 253
                    labels:
                      description: More labels for the pods.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 65536
                    annotations:
                      description: More annotations for the pods.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 65536
                    env:
                      description: More environment variables.
                      type: array
                      maxItems: 128
                      items:
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            description: The variable's name.
                            type: string
                            minLength: 1
                            maxLength: 253
                          value:
                            description: Its value.
                            type: string
                            maxLength: 65536
                          valueFrom:
                            description: Where its value comes from.
                            type: object
                            properties:
                              secretKeyRef:
                                description: A key of a Secret. A change to it rolls the pods.
                                type: object
                                required:
                                  - name
                                  - key
                                properties:
                                  name:
                                    description: The name of the resource, in the same namespace.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                  key:
                                    description: The key that holds the value.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                  optional:
                                    description: Lets the pod start without it.
                                    type: boolean
                              configMapKeyRef:
                                description: A key of a ConfigMap.
                                type: object
                                required:
                                  - name
                                  - key
                                properties:
                                  name:
                                    description: The name of the resource, in the same namespace.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                  key:
                                    description: The key that holds the value.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                  optional:
                                    description: Lets the pod start without it.
                                    type: boolean
                              fieldRef:
                                description: A field of the pod.
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                              resourceFieldRef:
                                description: One of the container's requests or limits.
                                type: object
                                x-kubernetes-preserve-unknown-fields: true
                    imagePullSecrets:
                      description: Secrets for pulling the image.
                      type: array
                      maxItems: 16
                      items:
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            description: The name of the resource, in the same namespace.
                            type: string
                            minLength: 1
                            maxLength: 253
                    nodeSelector:
                      description: As in a pod's spec.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 65536
                    affinity:
                      description: As in a pod's spec.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    tolerations:
                      description: As in a pod's spec.
                      type: array
                      maxItems: 64
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    topologySpreadConstraints:
                      description: As in a pod's spec.
                      type: array
                      maxItems: 16
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    priorityClassName:
                      description: As in a pod's spec.
                      type: string
                      minLength: 1
                      maxLength: 253
                source:
                  description: Where records come from, and how they are read.
                  type: object
                  required:
                    - kafka
                  properties:
                    kafka:
                      description: The Kafka cluster and topics.
                      type: object
                      required:
                        - bootstrapServers
                      properties:
                        bootstrapServers:
                          description: Brokers, as host:port.
                          type: array
                          minItems: 1
                          maxItems: 64
                          items:
                            type: string
                            minLength: 1
                            maxLength: 261
                        topics:
                          description: The topics to read. Give these or topicPattern.
                          type: array
                          minItems: 1
                          maxItems: 1000
                          items:
                            type: string
                            minLength: 1
                            maxLength: 249
                        topicPattern:
                          description: A regular expression; each topic whose whole name matches it is
                            read.
                          type: string
                          minLength: 1
                          maxLength: 1024
                        startFrom:
                          description: "Where a new pipeline starts: earliest, latest or an RFC 3339
                            time."
                          type: string
                          minLength: 1
                          maxLength: 64
                          default: earliest
                        groupId:
                          description: The consumer group; by default it is named after the pipeline's
                            namespace and name.
                          type: string
                          minLength: 1
                          maxLength: 249
                        sessionTimeout:
                          description: How long a silent replica keeps its partitions.
                          type: string
                          maxLength: 32
                          default: 30s
                        discoveryInterval:
                          description: How often to look for new topics and partitions.
                          type: string
                          maxLength: 32
                          default: 30s
                        onOffsetsLost:
                          description: What to do when retention removed unread records. The loss is
                            recorded either way.
                          type: string
                          enum:
                            - Stop
                            - Continue
                          default: Stop
                        tls:
                          description: Turns TLS on; {} trusts the system's authorities.
                          type: object
                          properties:
                            caSecretRef:
                              description: A Secret with the PEM certificates of the authorities to trust.
                              type: object
                              required:
                                - name
                              properties:
                                name:
                                  description: The name of the resource, in the same namespace.
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                key:
                                  description: The key that holds the certificates.
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  default: ca.crt
                            certificateSecretRef:
                              description: A Secret with the client's tls.crt and tls.key, for mutual TLS.
                              type: object
                              required:
                                - name
                              properties:
                                name:
                                  description: The name of the resource, in the same namespace.
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                        sasl:
                          description: SASL authentication.
                          type: object
                          required:
                            - mechanism
                            - credentialsSecretRef
                          properties:
                            mechanism:
                              description: The SASL mechanism.
                              type: string
                              enum:
                                - PLAIN
                                - SCRAM-SHA-256
                                - SCRAM-SHA-512
                                - OAUTHBEARER
                            credentialsSecretRef:
                              description: "A Secret with username and password. For OAUTHBEARER: token or,
                                with tokenUri, clientId and clientSecret."
                              type: object
                              required:
                                - name
                              properties:
                                name:
                                  description: The name of the resource, in the same namespace.
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                            tokenUri:
                              description: The OAuth2 endpoint that issues tokens.
                              type: string
                              minLength: 1
                              maxLength: 2048
                            scope:
                              description: The scope to ask tokenUri for.
                              type: string
                              minLength: 1
                              maxLength: 1024
                    format:
                      description: How the values of records are encoded.
                      type: string
                      enum:
                        - json
                      default: json
                    columns:
                      description: Types for fields of the record. Others take the type of their
                        target column.
                      type: array
                      maxItems: 5000
                      items:
                        type: object
                        required:
                          - name
                          - type
                        properties:
                          name:
                            description: The field's name in the record.
                            type: string
                            minLength: 1
                            maxLength: 255
                          type:
                            description: The Iceberg type to read it as.
                            type: string
                            minLength: 1
                            maxLength: 65536
                      default: []
                    maxRecordSize:
                      description: A larger record is a bad record.
                      type: string
                      maxLength: 32
                      default: 16Mi
                    replay:
                      description: Moves the pipeline to other offsets, once.
                      type: object
                      required:
                        - id
                      properties:
                        id:
                          description: Names this replay. Each id is applied once.
                          type: string
                          minLength: 1
                          maxLength: 63
                        from:
                          description: "Where partitions not in offsets go: earliest, latest or an RFC
                            3339 time."
                          type: string
                          minLength: 1
                          maxLength: 64
                        offsets:
                          description: Where single partitions go.
                          type: array
                          minItems: 1
                          maxItems: 10000
                          items:
                            type: object
                            required:
                              - topic
                              - partition
                              - offset
                            properties:
                              topic:
                                description: The topic.
                                type: string
                                minLength: 1
                                maxLength: 4096
                              partition:
                                description: The partition.
                                type: integer
                              offset:
                                description: The first offset to read again.
                                type: integer
                eventTime:
                  description: The time that the watermark follows.
                  type: object
                  required:
                    - column
                  properties:
                    column:
                      description: The column that says when the event happened.
                      type: string
                      minLength: 1
                      maxLength: 255
                    maxOutOfOrderness:
                      description: How far the watermark stays behind the latest event time.
                      type: string
                      maxLength: 32
                      default: 0s
                transform:
                  description: What is done to records before any sink.
                  type: object
                  properties:
                    filter:
                      description: A SQL condition; only records that meet it are kept.
                      type: string
                      minLength: 1
                      maxLength: 65536
                    columns:
                      description: Columns computed for every sink.
                      type: array
                      maxItems: 5000
                      items:
                        type: object
                        required:
                          - name
                          - expression
                        properties:
                          name:
                            description: The column's name.
                            type: string
                            minLength: 1
                            maxLength: 255
                          expression:
                            description: The DuckDB SQL expression that gives its value.
                            type: string
                            minLength: 1
                            maxLength: 65536
                      default: []
                  default: {}
                sinks:
                  description: Where records go.
                  type: array
                  minItems: 1
                  maxItems: 64
                  items:
                    type: object
                    required:
                      - name
                      - iceberg
                    properties:
                      name:
                        description: The sink's name, unique within the pipeline.
                        type: string
                        minLength: 1
                        maxLength: 63
                      when:
                        description: A SQL condition; the sink takes records that meet it.
                        type: string
                        minLength: 1
                        maxLength: 65536
                      columns:
                        description: Columns computed for this sink alone.
                        type: array
                        maxItems: 5000
                        items:
                          type: object
                          required:
                            - name
                            - expression
                          properties:
                            name:
                              description: The column's name.
                              type: string
                              minLength: 1
                              maxLength: 255
                            expression:
                              description: The DuckDB SQL expression that gives its value.
                              type: string
                              minLength: 1
                              maxLength: 65536
                        default: []
                      iceberg:
                        description: Writes to an Iceberg table.
                        type: object
                        required:
                          - tableRef
                        properties:
                          tableRef:
                            description: The IcebergTable to write to.
                            type: object
                            required:
                              - name
                            properties:
                              name:
                                description: The name of the resource, in the same namespace.
                                type: string
                                minLength: 1
                                maxLength: 253
                          branch:
                            description: The branch to commit to.
                            type: string
                            minLength: 1
                            maxLength: 255
                            default: main
                          mode:
                            description: How rows are written.
                            type: string
                            enum:
                              - append
                            default: append
                badRecords:
                  description: What to do with a record that cannot be stored.
                  type: object
                  properties:
                    policy:
                      description: DeadLetter keeps the record in a dead-letter table; Stop halts the
                        pipeline at it.
                      type: string
                      enum:
                        - DeadLetter
                        - Stop
                      default: DeadLetter
                  default: {}
                checkpoint:
                  description: When and where progress is committed.
                  type: object
                  properties:
                    interval:
                      description: How often to commit.
                      type: string
                      maxLength: 32
                      default: 30s
                    minPause:
                      description: The least time from the end of one checkpoint to the start of the
                        next.
                      type: string
                      maxLength: 32
                      default: 0s
                    timeout:
                      description: How long a checkpoint may take before it counts as failed.
                      type: string
                      maxLength: 32
                      default: 10m
                    tolerableFailures:
                      description: How many checkpoints in a row may fail.
                      type: integer
                      default: 3
                    maxSpoolSize:
                      description: A checkpoint starts early once this much waits on local disk.
                      type: string
                      maxLength: 32
                      default: 512Mi
                    catalogRef:
                      description: The IcebergCatalog that holds the ledger; by default the first
                        Iceberg sink's.
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          description: The name of the resource, in the same namespace.
                          type: string
                          minLength: 1
                          maxLength: 253
                  default: {}
            status:
              type: object
              properties:
                observedGeneration:
                  description: The last generation that was reconciled, or found to be stalled.
                  type: integer
                  default: -1
                conditions:
                  description: Ready, and why not.
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - lastTransitionTime
                    properties:
                      type:
                        description: Reconciling and Stalled are present only while true.
                        type: string
                        enum:
                          - Ready
                          - Reconciling
                          - Stalled
                      status:
                        description: Whether the condition holds.
                        type: string
                        enum:
                          - "True"
                          - "False"
                      reason:
                        description: The cause, as one word.
                        type: string
                      message:
                        description: The cause, and what to do about it.
                        type: string
                      observedGeneration:
                        description: The generation that this was found for.
                        type: integer
                      lastTransitionTime:
                        description: When the status last changed.
                        type: string
                        format: date-time
                replicas:
                  description: Pods that exist.
                  type: integer
                readyReplicas:
                  description: Pods that can ingest.
                  type: integer
                selector:
                  description: The label selector of the pods, for autoscalers.
                  type: string
                lag:
                  description: Offsets at the broker that are not yet committed.
                  type: integer
                recordsWritten:
                  description: Records written since the ledger began.
                  type: integer
                deadLetters:
                  description: Records dead-lettered since the ledger began.
                  type: integer
                lastCheckpointTime:
                  description: When the ledger was last committed to.
                  type: string
                  format: date-time
                principals:
                  description: What was made for the pipeline in Polaris.
                  type: array
                  items:
                    type: object
                    required:
                      - catalog
                      - name
                      - secret
                    properties:
                      catalog:
                        description: The IcebergCatalog.
                        type: string
                      name:
                        description: The name of the principal, and of its two roles.
                        type: string
                      secret:
                        description: The Secret with its clientId and clientSecret.
                        type: string
              default:
                observedGeneration: -1
