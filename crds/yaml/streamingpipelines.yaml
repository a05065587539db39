# Generated from the schemas in crds/ by `npm run generate`.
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
        - name: Lag-Seconds
          type: integer
          jsonPath: .status.lagSeconds
        - name: Delay-Seconds
          type: integer
          jsonPath: .status.delaySeconds
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Desired
          type: integer
          jsonPath: .spec.replicas
          priority: 1
        - name: Watermark
          type: string
          jsonPath: .status.watermark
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
              properties:
                name:
                  description: The pipeline's name, which also keys its ledger.
                  type: string
                  minLength: 1
                  maxLength: 63
                  x-kubernetes-validations:
                    - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?$")
                      message: must be lowercase letters, digits and "-", and start and end with a letter or digit
            spec:
              description: The source, the transform and the sinks.
              type: object
              required:
                - source
                - sinks
              properties:
                replicas:
                  description: "How many pods share the partitions. Default: 1."
                  type: integer
                  format: int32
                  minimum: 0
                  maximum: 1000
                  default: 1
                suspend:
                  description: "Stops the pods, and so ingestion, until it is false again. Default: false."
                  type: boolean
                  default: false
                pod:
                  description: Changes to the pods that the operator starts.
                  type: object
                  properties:
                    resources:
                      description: "Replaces the default: requests of 250m CPU and 512Mi, and a limit of 1Gi. Unless it names ephemeral-storage, a request of up to 4Gi is added."
                      type: object
                      properties:
                        requests:
                          description: What each pod is sure to get.
                          type: object
                          maxProperties: 16
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                        limits:
                          description: The most that each pod may use.
                          type: object
                          maxProperties: 16
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                    serviceAccountName:
                      description: The ServiceAccount, as for IRSA. Its API token is never mounted.
                      type: string
                      minLength: 1
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                          message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                    labels:
                      description: More labels for the pods.
                      type: object
                      maxProperties: 128
                      additionalProperties:
                        type: string
                        maxLength: 65536
                      x-kubernetes-validations:
                        - rule: '!("app.kubernetes.io/name" in self)'
                          message: must not hold app.kubernetes.io/name; the operator sets it
                        - rule: '!("app.kubernetes.io/component" in self)'
                          message: must not hold app.kubernetes.io/component; the operator sets it
                        - rule: '!("app.kubernetes.io/managed-by" in self)'
                          message: must not hold app.kubernetes.io/managed-by; the operator sets it
                        - rule: self.all(key, !key.startsWith("frazil.dev/"))
                          message: keys that start with frazil.dev/ are set by the operator
                    annotations:
                      description: More annotations for the pods.
                      type: object
                      maxProperties: 128
                      additionalProperties:
                        type: string
                        maxLength: 65536
                      x-kubernetes-validations:
                        - rule: '!("app.kubernetes.io/name" in self)'
                          message: must not hold app.kubernetes.io/name; the operator sets it
                        - rule: '!("app.kubernetes.io/component" in self)'
                          message: must not hold app.kubernetes.io/component; the operator sets it
                        - rule: '!("app.kubernetes.io/managed-by" in self)'
                          message: must not hold app.kubernetes.io/managed-by; the operator sets it
                        - rule: self.all(key, !key.startsWith("frazil.dev/"))
                          message: keys that start with frazil.dev/ are set by the operator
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
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                        message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                  key:
                                    description: The key that holds the value.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[\\w.-]+$")
                                        message: must be letters, digits, "_", "-" and "."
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
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                        message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                  key:
                                    description: The key that holds the value.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[\\w.-]+$")
                                        message: must be letters, digits, "_", "-" and "."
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
                            x-kubernetes-validations:
                              - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                    nodeSelector:
                      description: As in a pod's spec.
                      type: object
                      maxProperties: 128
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
                      x-kubernetes-validations:
                        - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                          message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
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
                            x-kubernetes-validations:
                              - rule: self.matches("(?i)^(?:[\\w.-]+|\\[[\\da-f:.]+\\]):0*([1-9]\\d{0,4})$")
                                message: must be one host and port, such as broker:9092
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
                                  x-kubernetes-validations:
                                    - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                      message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                key:
                                  description: 'The key that holds the certificates. Default: "ca.crt".'
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  x-kubernetes-validations:
                                    - rule: self.matches("^[\\w.-]+$")
                                      message: must be letters, digits, "_", "-" and "."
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
                                  x-kubernetes-validations:
                                    - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                      message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                          nullable: true
                        sasl:
                          description: SASL authentication.
                          type: object
                          required:
                            - mechanism
                          properties:
                            mechanism:
                              description: The SASL mechanism.
                              type: string
                              enum:
                                - PLAIN
                                - SCRAM-SHA-256
                                - SCRAM-SHA-512
                                - OAUTHBEARER
                                - AWS_MSK_IAM
                            credentialsSecretRef:
                              description: "A Secret with username and password. For OAUTHBEARER: token or, with tokenUri, clientId and clientSecret. For AWS_MSK_IAM: accessKeyId and secretAccessKey, or else the AWS default chain."
                              type: object
                              required:
                                - name
                              properties:
                                name:
                                  description: The name of the resource, in the same namespace.
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  x-kubernetes-validations:
                                    - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                      message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                            region:
                              description: For AWS_MSK_IAM; by default that in the brokers' names, or AWS_REGION.
                              type: string
                              minLength: 1
                              maxLength: 63
                              x-kubernetes-validations:
                                - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                                  message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                            assumeRole:
                              description: "For AWS_MSK_IAM: a role to assume."
                              type: object
                              required:
                                - arn
                              properties:
                                arn:
                                  description: The role.
                                  type: string
                                  minLength: 1
                                  maxLength: 2048
                                externalId:
                                  description: What the role's trust policy asks for.
                                  type: string
                                  minLength: 1
                                  maxLength: 1224
                                stsEndpoint:
                                  description: The address of STS; by default the region's.
                                  type: string
                                  minLength: 1
                                  maxLength: 2048
                                  x-kubernetes-validations:
                                    - rule: '!self.matches("\\/\\/[^/:]*:.*@") && !self.matches("^\\w+:\\/\\/[^/\\\\?#@]+@")'
                                      message: must not hold a user name or password; put them in a Secret
                                      reason: FieldValueForbidden
                                    - rule: self.matches("(?i)^https?:\\/\\/\\S+$")
                                      message: must be a URL that starts with http:// or https://
                                      reason: FieldValueForbidden
                            tokenUri:
                              description: The OAuth2 endpoint that issues tokens.
                              type: string
                              minLength: 1
                              maxLength: 2048
                              x-kubernetes-validations:
                                - rule: '!self.matches("\\/\\/[^/:]*:.*@") && !self.matches("^\\w+:\\/\\/[^/\\\\?#@]+@")'
                                  message: must not hold a user name or password; put them in a Secret
                                  reason: FieldValueForbidden
                                - rule: self.matches("(?i)^https?:\\/\\/\\S+$")
                                  message: must be a URL that starts with http:// or https://
                                  reason: FieldValueForbidden
                            scope:
                              description: The scope to ask tokenUri for.
                              type: string
                              minLength: 1
                              maxLength: 1024
                            extensions:
                              description: "For OAUTHBEARER: SASL extensions, such as Confluent Cloud's logicalCluster and identityPoolId."
                              type: object
                              maxProperties: 16
                              additionalProperties:
                                type: string
                                minLength: 1
                                maxLength: 1024
                                pattern: ^[ -~]+$
                          x-kubernetes-validations:
                            - rule: '!has(self.tokenUri) || (self.mechanism == "OAUTHBEARER")'
                              message: applies only to the OAUTHBEARER mechanism
                              reason: FieldValueForbidden
                              fieldPath: .tokenUri
                            - rule: "!has(self.scope) || (has(self.tokenUri))"
                              message: needs tokenUri
                              reason: FieldValueForbidden
                              fieldPath: .scope
                            - rule: has(self.credentialsSecretRef) || self.mechanism == "AWS_MSK_IAM"
                              message: this mechanism needs a login
                              reason: FieldValueRequired
                              fieldPath: .credentialsSecretRef
                            - rule: '!has(self.region) || (self.mechanism == "AWS_MSK_IAM")'
                              message: applies only to the AWS_MSK_IAM mechanism
                              reason: FieldValueForbidden
                              fieldPath: .region
                            - rule: '!has(self.assumeRole) || (self.mechanism == "AWS_MSK_IAM")'
                              message: applies only to the AWS_MSK_IAM mechanism
                              reason: FieldValueForbidden
                              fieldPath: .assumeRole
                        topics:
                          description: The topics to read. Give these or topicPattern.
                          type: array
                          minItems: 1
                          maxItems: 1000
                          items:
                            type: string
                            minLength: 1
                            maxLength: 249
                            x-kubernetes-validations:
                              - rule: self.matches("^[\\w.-]+$")
                                message: must be letters, digits, "_", "-" and "."
                          x-kubernetes-list-type: set
                        topicPattern:
                          description: A regular expression; each topic whose whole name matches it is read.
                          type: string
                          minLength: 1
                          maxLength: 1024
                        startFrom:
                          description: 'Where a new pipeline starts: earliest, latest or an RFC 3339 time. Default: "earliest".'
                          type: string
                          minLength: 1
                          maxLength: 64
                          default: earliest
                          x-kubernetes-validations:
                            - rule: self in ["earliest","latest"] || self.matches("^\\d{4}-\\d\\d-\\d\\dT\\d\\d:[\\d:.]+(Z|[+-]\\d\\d:\\d\\d)$")
                              message: must be earliest, latest, or a time with its zone such as 2025-09-11T09:00:00Z
                        takeOverFrom:
                          description: A stopped consumer group. A new pipeline starts at its offsets, and by startFrom where it has none.
                          type: string
                          minLength: 1
                          maxLength: 249
                        groupId:
                          description: The consumer group; by default frazil.<namespace>.<name>.
                          type: string
                          minLength: 1
                          maxLength: 249
                        sessionTimeout:
                          description: 'How long a silent replica keeps its partitions. From 1s to 1h. Default: "30s".'
                          type: string
                          maxLength: 32
                          x-kubernetes-validations:
                            - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                              message: must be a duration such as 500ms, 30s, 5m or 1h30m
                            - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("999.5ms") && duration(self) <= duration("3600000.5ms")'
                              message: must be from 1s to 1h
                          default: 30s
                        discoveryInterval:
                          description: 'How often to look for new topics and partitions. From 1ms to 24h. Default: "30s".'
                          type: string
                          maxLength: 32
                          x-kubernetes-validations:
                            - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                              message: must be a duration such as 500ms, 30s, 5m or 1h30m
                            - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("0.5ms") && duration(self) <= duration("86400000.5ms")'
                              message: must be from 1ms to 24h
                          default: 30s
                        rack:
                          description: Where the pods are, so that they can read the nearest replica.
                          type: object
                          properties:
                            id:
                              description: The rack of every pod, as in the brokers' broker.rack.
                              type: string
                              minLength: 1
                              maxLength: 255
                            fromZone:
                              description: True takes each pod's rack from its label topology.kubernetes.io/zone.
                              type: boolean
                            zones:
                              description: "With fromZone: the rack of each zone that the brokers know by another name."
                              type: object
                              maxProperties: 64
                              additionalProperties:
                                type: string
                                minLength: 1
                                maxLength: 255
                        onOffsetsLost:
                          description: 'What to do when retention removed unread records, or an unclean election cut the log. The loss is recorded either way. Default: "Stop".'
                          type: string
                          enum:
                            - Stop
                            - Continue
                          default: Stop
                      x-kubernetes-validations:
                        - rule: has(self.topics) || has(self.topicPattern)
                          message: give this or topicPattern
                          reason: FieldValueRequired
                          fieldPath: .topics
                        - rule: "!has(self.topicPattern) || (!has(self.topics))"
                          message: give this or topics, not both
                          reason: FieldValueForbidden
                          fieldPath: .topicPattern
                        - rule: "!has(self.takeOverFrom) || (!has(self.groupId) || self.groupId != self.takeOverFrom)"
                          message: must be another group than groupId
                          reason: FieldValueForbidden
                          fieldPath: .takeOverFrom
                        - rule: "has(self.tls) || size(dyn(self)) == (has(self.bootstrapServers) ? 1 : 0) + (has(self.tls) ? 1 : 0) + (has(self.sasl) ? 1 : 0) + (has(self.topics) ? 1 : 0) + (has(self.topicPattern) ? 1 : 0) + (has(self.startFrom) ? 1 : 0) + (has(self.takeOverFrom) ? 1 : 0) + (has(self.groupId) ? 1 : 0) + (has(self.sessionTimeout) ? 1 : 0) + (has(self.discoveryInterval) ? 1 : 0) + (has(self.rack) ? 1 : 0) + (has(self.onOffsetsLost) ? 1 : 0)"
                          message: has no value; write {} or remove it
                          reason: FieldValueRequired
                          fieldPath: .tls
                    format:
                      description: 'How records are encoded. canal-json and debezium-json are json with an envelope. Default: "json".'
                      type: string
                      enum:
                        - json
                        - avro
                        - protobuf
                        - json-schema
                        - canal-json
                        - debezium-json
                      default: json
                    envelope:
                      description: How a record says which rows have changed. With none, the default, it is one row.
                      type: string
                      enum:
                        - none
                        - debezium
                        - debezium-unwrapped
                        - canal
                    schema:
                      description: "For avro with no registry: what every record was written with."
                      type: object
                      required:
                        - inline
                      properties:
                        inline:
                          description: An Avro schema, as JSON.
                          type: string
                          minLength: 1
                          maxLength: 262144
                    schemaRegistry:
                      description: A registry that speaks the Confluent API.
                      type: object
                      required:
                        - url
                      properties:
                        url:
                          description: The server's address.
                          type: string
                          minLength: 1
                          maxLength: 2048
                          x-kubernetes-validations:
                            - rule: '!self.matches("\\/\\/[^/:]*:.*@") && !self.matches("^\\w+:\\/\\/[^/\\\\?#@]+@")'
                              message: must not hold a user name or password; put them in a Secret
                              reason: FieldValueForbidden
                            - rule: self.matches("(?i)^https?:\\/\\/\\S+$")
                              message: must be a URL that starts with http:// or https://
                              reason: FieldValueForbidden
                        credentialsSecretRef:
                          description: A Secret with username and password.
                          type: object
                          required:
                            - name
                          properties:
                            name:
                              description: The name of the resource, in the same namespace.
                              type: string
                              minLength: 1
                              maxLength: 253
                              x-kubernetes-validations:
                                - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                  message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                        tls:
                          description: Trust for a server whose certificate a private authority signed.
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
                                  x-kubernetes-validations:
                                    - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                      message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                key:
                                  description: 'The key that holds the certificates. Default: "ca.crt".'
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  x-kubernetes-validations:
                                    - rule: self.matches("^[\\w.-]+$")
                                      message: must be letters, digits, "_", "-" and "."
                                  default: ca.crt
                          nullable: true
                      x-kubernetes-validations:
                        - rule: "has(self.tls) || size(dyn(self)) == (has(self.url) ? 1 : 0) + (has(self.credentialsSecretRef) ? 1 : 0) + (has(self.tls) ? 1 : 0)"
                          message: has no value; write {} or remove it
                          reason: FieldValueRequired
                          fieldPath: .tls
                    columns:
                      description: Types for fields of the record. Others take the type of their target column.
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
                            pattern: ^\P{Cc}*$
                          type:
                            description: The Iceberg type to read it as.
                            type: string
                            minLength: 1
                            maxLength: 65536
                          epochUnit:
                            description: "For times that come as numbers: what they count since 1970."
                            type: string
                            enum:
                              - s
                              - ms
                              - us
                              - ns
                      default: []
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - name
                    onUnsupportedValue:
                      description: With an envelope, what a database's value becomes if its column's type lacks it, as with infinity or a zero date. By default Nearest.
                      type: string
                      enum:
                        - Nearest
                        - "Null"
                        - DeadLetter
                    decimalHandling:
                      description: "For Debezium's JSON with no schemas: the connector's decimal.handling.mode. Without it, text that could be digits or base64 is a bad record."
                      type: string
                      enum:
                        - precise
                        - string
                    maxRecordSize:
                      description: 'A larger record is a bad record. From 1 to 64Mi. Default: "16Mi".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$")
                          message: must be a size such as 512Ki, 128Mi or 1Gi
                        - rule: '!self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$") || !quantity(self).isLessThan(quantity("0.5")) && !quantity(self).isGreaterThan(quantity("67108864.5"))'
                          message: must be from 1 to 64Mi
                      default: 16Mi
                    replay:
                      description: Moves the pipeline to other offsets, once. Needs from, offsets or both.
                      type: object
                      required:
                        - id
                      properties:
                        id:
                          description: Names this replay. Each id is applied once. Alone, it accepts a loss and moves nothing.
                          type: string
                          minLength: 1
                          maxLength: 63
                          x-kubernetes-validations:
                            - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                              message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                        from:
                          description: "Where partitions not in offsets go: earliest, latest or an RFC 3339 time."
                          type: string
                          minLength: 1
                          maxLength: 64
                          x-kubernetes-validations:
                            - rule: self in ["earliest","latest"] || self.matches("^\\d{4}-\\d\\d-\\d\\dT\\d\\d:[\\d:.]+(Z|[+-]\\d\\d:\\d\\d)$")
                              message: must be earliest, latest, or a time with its zone such as 2025-09-11T09:00:00Z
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
                                format: int32
                                minimum: 0
                              offset:
                                description: The first offset to read again.
                                type: integer
                                format: int64
                                minimum: 0
                          x-kubernetes-list-type: map
                          x-kubernetes-list-map-keys:
                            - topic
                            - partition
                        replaceRows:
                          description: True deletes the rows that each record wrote before, as it is read again.
                          type: boolean
                  x-kubernetes-validations:
                    - rule: '!has(self.schema) || (self.format == "avro")'
                      message: applies only to the avro format
                      reason: FieldValueForbidden
                      fieldPath: .schema
                    - rule: "!has(self.schema) || (!has(self.schemaRegistry))"
                      message: give this or schemaRegistry, not both
                      reason: FieldValueForbidden
                      fieldPath: .schema
                    - rule: '!has(self.schemaRegistry) || (!self.format.endsWith("json"))'
                      message: needs the format avro, protobuf or json-schema
                      reason: FieldValueForbidden
                      fieldPath: .schemaRegistry
                    - rule: has(self.schemaRegistry) || has(self.schema) || !(self.format in ["avro", "protobuf", "json-schema"])
                      message: this format needs it; avro may have a schema instead
                      reason: FieldValueRequired
                      fieldPath: .schemaRegistry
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
                      x-kubernetes-validations:
                        - rule: self.matches("^\\P{Cc}*$")
                          message: must not hold control characters
                    maxOutOfOrderness:
                      description: 'How far the watermark stays behind the latest event time. From 0s to 365d. Default: "0s".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("-0.5ms") && duration(self) <= duration("31536000000.5ms")'
                          message: must be from 0s to 365d
                      default: 0s
                    idleTimeout:
                      description: 'A partition with nothing to read for this long no longer holds the watermark back. From 0s to 365d. Default: "1m".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("-0.5ms") && duration(self) <= duration("31536000000.5ms")'
                          message: must be from 0s to 365d
                      default: 1m
                    maxClockSkew:
                      description: 'An event time further ahead of the clock than this does not move the watermark. From 0s to 365d. Default: "5m".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("-0.5ms") && duration(self) <= duration("31536000000.5ms")'
                          message: must be from 0s to 365d
                      default: 5m
                    lateRecords:
                      description: 'What becomes of a record that is older than the watermark. It is counted either way. Default: "Keep".'
                      type: string
                      enum:
                        - Keep
                        - Drop
                        - DeadLetter
                      default: Keep
                wordLists:
                  description: Lists for matches_list.
                  type: array
                  maxItems: 64
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        description: What matches_list calls it.
                        type: string
                        minLength: 1
                        maxLength: 63
                        x-kubernetes-validations:
                          - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                            message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                      words:
                        description: The words and phrases.
                        type: array
                        maxItems: 100000
                        items:
                          type: string
                          minLength: 1
                          maxLength: 1024
                      configMapKeyRef:
                        description: A key of a ConfigMap, with a word or phrase on each line.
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
                            x-kubernetes-validations:
                              - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                          key:
                            description: The key that holds the list.
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches("^[\\w.-]+$")
                                message: must be letters, digits, "_", "-" and "."
                      match:
                        description: 'Whether an entry must be whole words. Letter case is ignored either way. Default: "word".'
                        type: string
                        enum:
                          - word
                          - substring
                        default: word
                    x-kubernetes-validations:
                      - rule: has(self.words) != has(self.configMapKeyRef)
                        message: needs words or configMapKeyRef, not both
                  default: []
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                lookups:
                  description: Small tables for lookup.
                  type: array
                  maxItems: 16
                  items:
                    type: object
                    required:
                      - name
                      - configMapKeyRef
                      - key
                    properties:
                      name:
                        description: What lookup calls it.
                        type: string
                        minLength: 1
                        maxLength: 63
                        x-kubernetes-validations:
                          - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                            message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                      configMapKeyRef:
                        description: A key of a ConfigMap, with CSV or JSON of 1Mi at most.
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
                            x-kubernetes-validations:
                              - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                          key:
                            description: The key that holds the table.
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches("^[\\w.-]+$")
                                message: must be letters, digits, "_", "-" and "."
                      key:
                        description: The column that a row is found by.
                        type: string
                        minLength: 1
                        maxLength: 255
                        x-kubernetes-validations:
                          - rule: self.matches("^\\P{Cc}*$")
                            message: must not hold control characters
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                hmacKeys:
                  description: Keys for hmac.
                  type: array
                  maxItems: 64
                  items:
                    type: object
                    required:
                      - name
                      - secretKeyRef
                    properties:
                      name:
                        description: What hmac calls it.
                        type: string
                        minLength: 1
                        maxLength: 63
                        x-kubernetes-validations:
                          - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                            message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                      secretKeyRef:
                        description: A Secret with the key, as text or any bytes.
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
                            x-kubernetes-validations:
                              - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                          key:
                            description: The key of the Secret that holds it.
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches("^[\\w.-]+$")
                                message: must be letters, digits, "_", "-" and "."
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                transform:
                  description: What is done to records before any sink.
                  type: object
                  properties:
                    filter:
                      description: A SQL condition; only records that meet it are kept.
                      type: string
                      minLength: 1
                      maxLength: 65536
                      x-kubernetes-validations:
                        - rule: self.matches("\\S")
                          message: must not be blank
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
                            pattern: ^\P{Cc}*$
                          expression:
                            description: The DuckDB SQL expression that gives its value.
                            type: string
                            minLength: 1
                            maxLength: 65536
                            pattern: \S
                      default: []
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - name
                    deduplicate:
                      description: Drops repeated records. A key must stay in one Kafka partition.
                      type: object
                      required:
                        - key
                        - window
                      properties:
                        key:
                          description: The fields or computed columns that identify a record.
                          type: array
                          minItems: 1
                          maxItems: 64
                          items:
                            type: string
                            minLength: 1
                            maxLength: 255
                            x-kubernetes-validations:
                              - rule: self.matches("^\\P{Cc}*$")
                                message: must not hold control characters
                        window:
                          description: How long after a record another of its key is a duplicate. From 1ms to 365d.
                          type: string
                          maxLength: 32
                          x-kubernetes-validations:
                            - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                              message: must be a duration such as 500ms, 30s, 5m or 1h30m
                            - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("0.5ms") && duration(self) <= duration("31536000000.5ms")'
                              message: must be from 1ms to 365d
                        keep:
                          description: 'Which of them stays. Default: "first".'
                          type: string
                          enum:
                            - first
                            - last
                          default: first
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
                    properties:
                      name:
                        description: The sink's name, unique within the pipeline.
                        type: string
                        minLength: 1
                        maxLength: 63
                        x-kubernetes-validations:
                          - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                            message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                      when:
                        description: A SQL condition; the sink takes records that meet it.
                        type: string
                        minLength: 1
                        maxLength: 65536
                        pattern: \S
                      unnest:
                        description: Gives the sink a row for each element of a list; none if it is empty or null.
                        type: object
                        required:
                          - expression
                          - as
                        properties:
                          expression:
                            description: SQL that gives a list.
                            type: string
                            minLength: 1
                            maxLength: 65536
                            pattern: \S
                          as:
                            description: The element's name, in the sink's columns and condition.
                            type: string
                            minLength: 1
                            maxLength: 255
                            x-kubernetes-validations:
                              - rule: self.matches("^\\P{Cc}*$")
                                message: must not hold control characters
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
                              pattern: ^\P{Cc}*$
                            expression:
                              description: The DuckDB SQL expression that gives its value.
                              type: string
                              minLength: 1
                              maxLength: 65536
                              pattern: \S
                        default: []
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                      iceberg:
                        description: Writes to an Iceberg table, exactly once.
                        type: object
                        properties:
                          tableRef:
                            description: The IcebergTable to write to. Give this or dynamic.
                            type: object
                            required:
                              - name
                            properties:
                              name:
                                description: The name of the resource, in the same namespace.
                                type: string
                                minLength: 1
                                maxLength: 253
                                x-kubernetes-validations:
                                  - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                    message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                          dynamic:
                            description: Chooses a table for each record.
                            type: object
                            required:
                              - catalogRef
                              - namespace
                              - table
                            properties:
                              catalogRef:
                                description: The IcebergCatalog that holds the tables.
                                type: object
                                required:
                                  - name
                                properties:
                                  name:
                                    description: The name of the resource, in the same namespace.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                        message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                              namespace:
                                description: The namespace, in which ${name} takes database, schema, table or a field of the row.
                                type: string
                                minLength: 1
                                maxLength: 255
                                x-kubernetes-validations:
                                  - rule: self.matches("^([\\w-]|\\$\\{[^{}]+\\})+(\\.([\\w-]|\\$\\{[^{}]+\\})+)*$")
                                    message: must be letters, digits, "_", "-" and placeholders such as ${table}, with a dot between levels
                              table:
                                description: The table's name, with placeholders likewise.
                                type: string
                                minLength: 1
                                maxLength: 255
                                x-kubernetes-validations:
                                  - rule: self.matches("^([\\w-]|\\$\\{[^{}]+\\})+$")
                                    message: must be letters, digits, "_", "-" and placeholders such as ${table}
                              portableNames:
                                description: Gives a safe name to any source table whose own is not just a-z, 0-9 and _.
                                type: boolean
                              include:
                                description: Regular expressions for the whole of table or namespace.table. Only those that match are written.
                                type: array
                                minItems: 1
                                maxItems: 1000
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                              exclude:
                                description: Likewise, for tables that are not written even if included.
                                type: array
                                minItems: 1
                                maxItems: 1000
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                              autoCreate:
                                description: "Creates namespaces and tables as they first appear. Default: true."
                                type: boolean
                                default: true
                              createOnSnapshot:
                                description: "Lets a source's snapshot reads create them too. Default: true."
                                type: boolean
                                default: true
                              maxTables:
                                description: "A record for one more table than this is a bad record. Default: 1000."
                                type: integer
                                format: int32
                                minimum: 1
                                maximum: 10000
                                default: 1000
                              primaryKey:
                                description: The key of new tables; by default the source's.
                                type: array
                                maxItems: 64
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                              allColumnsAsKey:
                                description: "Where there is no key, every column is part of one. Default: false."
                                type: boolean
                                default: false
                              partitionBy:
                                description: Terms for new tables. One that does not suit a table is left out.
                                type: array
                                maxItems: 64
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                              sortBy:
                                description: The sort order of new tables, likewise.
                                type: array
                                maxItems: 64
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 1024
                              formatVersion:
                                description: The Iceberg format of new tables; by default 2.
                                type: integer
                                format: int32
                                minimum: 2
                                maximum: 3
                              properties:
                                description: Properties of new tables.
                                type: object
                                maxProperties: 256
                                additionalProperties:
                                  type: string
                                  maxLength: 65536
                                default: {}
                              dropColumns:
                                description: Columns that are never stored. SQL can still read them.
                                type: array
                                maxItems: 5000
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 255
                                  pattern: ^\P{Cc}*$
                              sparkCompatibleTypes:
                                description: "New columns get string for time and uuid, timestamptz for timestamp, and binary for fixed. Default: false."
                                type: boolean
                                default: false
                              tables:
                                description: Settings for some tables. Every rule that matches applies, and a later one wins.
                                type: array
                                maxItems: 1000
                                items:
                                  type: object
                                  required:
                                    - match
                                  properties:
                                    match:
                                      description: A regular expression for the whole of table or namespace.table.
                                      type: string
                                      minLength: 1
                                      maxLength: 1024
                                    name:
                                      description: The one table, in the same namespace, that takes the rows of all that match.
                                      type: string
                                      minLength: 1
                                      maxLength: 255
                                      pattern: ^[\w-]+$
                                    primaryKey:
                                      description: In place of the sink's. An empty list means no key.
                                      type: array
                                      maxItems: 64
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                    partitionBy:
                                      description: In place of the sink's.
                                      type: array
                                      maxItems: 64
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                    sortBy:
                                      description: In place of the sink's.
                                      type: array
                                      maxItems: 64
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 1024
                                    formatVersion:
                                      description: In place of the sink's.
                                      type: integer
                                      format: int32
                                      minimum: 2
                                      maximum: 3
                                    properties:
                                      description: Added to the sink's.
                                      type: object
                                      maxProperties: 256
                                      additionalProperties:
                                        type: string
                                        maxLength: 65536
                                    dropColumns:
                                      description: Added to the sink's.
                                      type: array
                                      maxItems: 5000
                                      items:
                                        type: string
                                        minLength: 1
                                        maxLength: 255
                                        pattern: ^\P{Cc}*$
                                    columns:
                                      description: Computed after the sink's.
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
                                            pattern: ^\P{Cc}*$
                                          expression:
                                            description: The DuckDB SQL expression that gives its value.
                                            type: string
                                            minLength: 1
                                            maxLength: 65536
                                            pattern: \S
                                      default: []
                          branch:
                            description: 'The branch to commit to. Default: "main".'
                            type: string
                            minLength: 1
                            maxLength: 255
                            x-kubernetes-validations:
                              - rule: self.matches("^[^\\s\\p{Cc}]+$")
                                message: must not hold spaces or control characters
                            default: main
                          mode:
                            description: 'With upsert, a row replaces any of the same primary key. With changelog, each change is a row, deletes too. Default: "append".'
                            type: string
                            enum:
                              - append
                              - upsert
                              - changelog
                            default: append
                          softDeletes:
                            description: "For upsert: a deleted row stays, marked, with its last values."
                            type: object
                            properties:
                              column:
                                description: 'The boolean column that marks a deleted row. Default: "_deleted".'
                                type: string
                                minLength: 1
                                maxLength: 255
                                x-kubernetes-validations:
                                  - rule: self.matches("^\\P{Cc}*$")
                                    message: must not hold control characters
                                default: _deleted
                              timeColumn:
                                description: 'The column for the time of its deletion. Default: "_deleted_at".'
                                type: string
                                minLength: 1
                                maxLength: 255
                                x-kubernetes-validations:
                                  - rule: self.matches("^\\P{Cc}*$")
                                    message: must not hold control characters
                                default: _deleted_at
                          onSnapshot:
                            description: "For upsert: whether a source table's new snapshot also removes the rows that it lacks. By default it does where the table is known to have no other source."
                            type: string
                            enum:
                              - Replace
                              - Merge
                          versionColumn:
                            description: "For upsert: a row does not replace one with a higher value here."
                            type: string
                            minLength: 1
                            maxLength: 255
                            x-kubernetes-validations:
                              - rule: self.matches("^\\P{Cc}*$")
                                message: must not hold control characters
                          deletes:
                            description: "How a replaced row is deleted. By default by Position: delete files in format v2, deletion vectors in v3. Equality costs less to write, and fewer engines read it."
                            type: string
                            enum:
                              - Position
                              - Equality
                          schemaEvolution:
                            description: Adds and widens columns as the records need. It is on by default only with dynamic.
                            type: boolean
                          onSchemaConflict:
                            description: 'What schemaEvolution does when the source drops, renames, reorders or retypes a column. Default: "BestEffort".'
                            type: string
                            enum:
                              - BestEffort
                              - SkipTable
                              - Stop
                            default: BestEffort
                        x-kubernetes-validations:
                          - rule: has(self.tableRef) || has(self.dynamic)
                            message: give this or dynamic
                            reason: FieldValueRequired
                            fieldPath: .tableRef
                          - rule: "!has(self.dynamic) || (!has(self.tableRef))"
                            message: give this or tableRef, not both
                            reason: FieldValueForbidden
                            fieldPath: .dynamic
                          - rule: '!has(self.versionColumn) || (self.mode == "upsert")'
                            message: "needs mode: upsert"
                            reason: FieldValueForbidden
                            fieldPath: .versionColumn
                          - rule: '!has(self.softDeletes) || (self.mode == "upsert")'
                            message: "needs mode: upsert"
                            reason: FieldValueForbidden
                            fieldPath: .softDeletes
                          - rule: '!has(self.onSnapshot) || (self.mode == "upsert")'
                            message: "needs mode: upsert"
                            reason: FieldValueForbidden
                            fieldPath: .onSnapshot
                      kafka:
                        description: Sends to a Kafka topic, exactly once.
                        type: object
                        required:
                          - topic
                        properties:
                          topic:
                            description: The topic to send to.
                            type: string
                            minLength: 1
                            maxLength: 249
                            x-kubernetes-validations:
                              - rule: self.matches("^[\\w.-]+$")
                                message: must be letters, digits, "_", "-" and "."
                          value:
                            description: "What is sent: the record's own bytes, or its row as JSON. Default: \"original\"."
                            type: string
                            enum:
                              - original
                              - json
                            default: original
                          maxMessageSize:
                            description: "A larger message is a bad record. Keep it below the topic's max.message.bytes. From 1Ki to 64Mi. Default: \"1000k\"."
                            type: string
                            maxLength: 32
                            x-kubernetes-validations:
                              - rule: self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$")
                                message: must be a size such as 512Ki, 128Mi or 1Gi
                              - rule: '!self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$") || !quantity(self).isLessThan(quantity("1023.5")) && !quantity(self).isGreaterThan(quantity("67108864.5"))'
                                message: must be from 1Ki to 64Mi
                            default: 1000k
                          cluster:
                            description: Another cluster than the source's.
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
                                  x-kubernetes-validations:
                                    - rule: self.matches("(?i)^(?:[\\w.-]+|\\[[\\da-f:.]+\\]):0*([1-9]\\d{0,4})$")
                                      message: must be one host and port, such as broker:9092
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
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                            message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                      key:
                                        description: 'The key that holds the certificates. Default: "ca.crt".'
                                        type: string
                                        minLength: 1
                                        maxLength: 253
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[\\w.-]+$")
                                            message: must be letters, digits, "_", "-" and "."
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
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                            message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                nullable: true
                              sasl:
                                description: SASL authentication.
                                type: object
                                required:
                                  - mechanism
                                properties:
                                  mechanism:
                                    description: The SASL mechanism.
                                    type: string
                                    enum:
                                      - PLAIN
                                      - SCRAM-SHA-256
                                      - SCRAM-SHA-512
                                      - OAUTHBEARER
                                      - AWS_MSK_IAM
                                  credentialsSecretRef:
                                    description: "A Secret with username and password. For OAUTHBEARER: token or, with tokenUri, clientId and clientSecret. For AWS_MSK_IAM: accessKeyId and secretAccessKey, or else the AWS default chain."
                                    type: object
                                    required:
                                      - name
                                    properties:
                                      name:
                                        description: The name of the resource, in the same namespace.
                                        type: string
                                        minLength: 1
                                        maxLength: 253
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                            message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                  region:
                                    description: For AWS_MSK_IAM; by default that in the brokers' names, or AWS_REGION.
                                    type: string
                                    minLength: 1
                                    maxLength: 63
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[A-Za-z0-9][\\w.-]*$")
                                        message: must be letters, digits, "_", "-" and ".", and start with a letter or digit
                                  assumeRole:
                                    description: "For AWS_MSK_IAM: a role to assume."
                                    type: object
                                    required:
                                      - arn
                                    properties:
                                      arn:
                                        description: The role.
                                        type: string
                                        minLength: 1
                                        maxLength: 2048
                                      externalId:
                                        description: What the role's trust policy asks for.
                                        type: string
                                        minLength: 1
                                        maxLength: 1224
                                      stsEndpoint:
                                        description: The address of STS; by default the region's.
                                        type: string
                                        minLength: 1
                                        maxLength: 2048
                                        x-kubernetes-validations:
                                          - rule: '!self.matches("\\/\\/[^/:]*:.*@") && !self.matches("^\\w+:\\/\\/[^/\\\\?#@]+@")'
                                            message: must not hold a user name or password; put them in a Secret
                                            reason: FieldValueForbidden
                                          - rule: self.matches("(?i)^https?:\\/\\/\\S+$")
                                            message: must be a URL that starts with http:// or https://
                                            reason: FieldValueForbidden
                                  tokenUri:
                                    description: The OAuth2 endpoint that issues tokens.
                                    type: string
                                    minLength: 1
                                    maxLength: 2048
                                    x-kubernetes-validations:
                                      - rule: '!self.matches("\\/\\/[^/:]*:.*@") && !self.matches("^\\w+:\\/\\/[^/\\\\?#@]+@")'
                                        message: must not hold a user name or password; put them in a Secret
                                        reason: FieldValueForbidden
                                      - rule: self.matches("(?i)^https?:\\/\\/\\S+$")
                                        message: must be a URL that starts with http:// or https://
                                        reason: FieldValueForbidden
                                  scope:
                                    description: The scope to ask tokenUri for.
                                    type: string
                                    minLength: 1
                                    maxLength: 1024
                                  extensions:
                                    description: "For OAUTHBEARER: SASL extensions, such as Confluent Cloud's logicalCluster and identityPoolId."
                                    type: object
                                    maxProperties: 16
                                    additionalProperties:
                                      type: string
                                      minLength: 1
                                      maxLength: 1024
                                      pattern: ^[ -~]+$
                                x-kubernetes-validations:
                                  - rule: '!has(self.tokenUri) || (self.mechanism == "OAUTHBEARER")'
                                    message: applies only to the OAUTHBEARER mechanism
                                    reason: FieldValueForbidden
                                    fieldPath: .tokenUri
                                  - rule: "!has(self.scope) || (has(self.tokenUri))"
                                    message: needs tokenUri
                                    reason: FieldValueForbidden
                                    fieldPath: .scope
                                  - rule: has(self.credentialsSecretRef) || self.mechanism == "AWS_MSK_IAM"
                                    message: this mechanism needs a login
                                    reason: FieldValueRequired
                                    fieldPath: .credentialsSecretRef
                                  - rule: '!has(self.region) || (self.mechanism == "AWS_MSK_IAM")'
                                    message: applies only to the AWS_MSK_IAM mechanism
                                    reason: FieldValueForbidden
                                    fieldPath: .region
                                  - rule: '!has(self.assumeRole) || (self.mechanism == "AWS_MSK_IAM")'
                                    message: applies only to the AWS_MSK_IAM mechanism
                                    reason: FieldValueForbidden
                                    fieldPath: .assumeRole
                            x-kubernetes-validations:
                              - rule: "has(self.tls) || size(dyn(self)) == (has(self.bootstrapServers) ? 1 : 0) + (has(self.tls) ? 1 : 0) + (has(self.sasl) ? 1 : 0)"
                                message: has no value; write {} or remove it
                                reason: FieldValueRequired
                                fieldPath: .tls
                      clickhouse:
                        description: Inserts into a ClickHouse table, at least once.
                        type: object
                        required:
                          - url
                          - table
                        properties:
                          url:
                            description: The server's address.
                            type: string
                            minLength: 1
                            maxLength: 2048
                            x-kubernetes-validations:
                              - rule: '!self.matches("\\/\\/[^/:]*:.*@") && !self.matches("^\\w+:\\/\\/[^/\\\\?#@]+@")'
                                message: must not hold a user name or password; put them in a Secret
                                reason: FieldValueForbidden
                              - rule: self.matches("(?i)^https?:\\/\\/\\S+$")
                                message: must be a URL that starts with http:// or https://
                                reason: FieldValueForbidden
                          credentialsSecretRef:
                            description: A Secret with username and password.
                            type: object
                            required:
                              - name
                            properties:
                              name:
                                description: The name of the resource, in the same namespace.
                                type: string
                                minLength: 1
                                maxLength: 253
                                x-kubernetes-validations:
                                  - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                    message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                          tls:
                            description: Trust for a server whose certificate a private authority signed.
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
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                        message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                  key:
                                    description: 'The key that holds the certificates. Default: "ca.crt".'
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                                    x-kubernetes-validations:
                                      - rule: self.matches("^[\\w.-]+$")
                                        message: must be letters, digits, "_", "-" and "."
                                    default: ca.crt
                            nullable: true
                          database:
                            description: 'The database, which must exist. Default: "default".'
                            type: string
                            minLength: 1
                            maxLength: 255
                            default: default
                          table:
                            description: The table.
                            type: string
                            minLength: 1
                            maxLength: 255
                          create:
                            description: Makes a ReplacingMergeTree, if the table is missing.
                            type: object
                            required:
                              - orderBy
                            properties:
                              orderBy:
                                description: The columns that identify a row.
                                type: array
                                minItems: 1
                                maxItems: 64
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 255
                                  pattern: ^\P{Cc}*$
                              partitionBy:
                                description: A ClickHouse expression, such as toYYYYMM(event_time).
                                type: string
                                minLength: 1
                                maxLength: 1024
                        x-kubernetes-validations:
                          - rule: "has(self.tls) || size(dyn(self)) == (has(self.url) ? 1 : 0) + (has(self.credentialsSecretRef) ? 1 : 0) + (has(self.tls) ? 1 : 0) + (has(self.database) ? 1 : 0) + (has(self.table) ? 1 : 0) + (has(self.create) ? 1 : 0)"
                            message: has no value; write {} or remove it
                            reason: FieldValueRequired
                            fieldPath: .tls
                      parquet:
                        description: Writes plain Parquet files, exactly once.
                        type: object
                        required:
                          - path
                        properties:
                          path:
                            description: The folder, reached as the storage of the checkpoint's catalog is.
                            type: string
                            minLength: 1
                            maxLength: 2048
                            x-kubernetes-validations:
                              - rule: self.matches("^((s3[an]?|gs|abfss?|wasbs?):\\/\\/[^/]|file:\\/\\/\\/|\\/)")
                                message: must start with s3://, gs://, abfss://, file:/// or /
                              - rule: '!self.matches("\\/\\/[^/:]*:.*@")'
                                message: must not hold a user name or password; put them in a Secret
                                reason: FieldValueForbidden
                          partitionByTime:
                            description: 'SQL for the time that chooses year=/month=/day=/hour=, in UTC. Default: "coalesce(_timestamp, now())".'
                            type: string
                            minLength: 1
                            maxLength: 65536
                            pattern: \S
                            default: coalesce(_timestamp, now())
                    x-kubernetes-validations:
                      - rule: "[has(self.iceberg), has(self.kafka), has(self.clickhouse), has(self.parquet)].exists_one(given, given)"
                        message: needs exactly one of iceberg, kafka, clickhouse, parquet
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, a.name.lowerAscii() == b.name.lowerAscii()))
                      message: each sink needs a name of its own, and names must differ by more than case
                badRecords:
                  description: What to do with a record that cannot be stored.
                  type: object
                  properties:
                    policy:
                      description: 'DeadLetter keeps the record in a dead-letter table; Stop halts the pipeline at it. Default: "DeadLetter".'
                      type: string
                      enum:
                        - DeadLetter
                        - Stop
                      default: DeadLetter
                    retention:
                      description: Maintenance deletes older dead letters; by default they stay. From 1s to 36500d.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("999.5ms") && duration(self) <= duration("3153600000000.5ms")'
                          message: must be from 1s to 36500d
                  default: {}
                checkpoint:
                  description: When and where progress is committed.
                  type: object
                  properties:
                    interval:
                      description: 'How often to commit. From 1ms to 24h. Default: "30s".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("0.5ms") && duration(self) <= duration("86400000.5ms")'
                          message: must be from 1ms to 24h
                      default: 30s
                    minPause:
                      description: 'The least time from the end of one checkpoint to the start of the next. From 0s to 24h. Default: "0s".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("-0.5ms") && duration(self) <= duration("86400000.5ms")'
                          message: must be from 0s to 24h
                      default: 0s
                    timeout:
                      description: 'How long a checkpoint may take before it counts as failed. From 1ms to 24h. Default: "10m".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("0.5ms") && duration(self) <= duration("86400000.5ms")'
                          message: must be from 1ms to 24h
                      default: 10m
                    tolerableFailures:
                      description: "How many checkpoints in a row may fail. Default: 3."
                      type: integer
                      format: int32
                      minimum: 0
                      default: 3
                    maxSpoolSize:
                      description: 'A checkpoint starts early once this much waits on local disk. From 1 to 1Ti. Default: "512Mi".'
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$")
                          message: must be a size such as 512Ki, 128Mi or 1Gi
                        - rule: '!self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$") || !quantity(self).isLessThan(quantity("0.5")) && !quantity(self).isGreaterThan(quantity("1099511627776.5"))'
                          message: must be from 1 to 1Ti
                      default: 512Mi
                    maxKeyIndexSize:
                      description: The most local disk that the key index of upserts takes; by default 8Gi. From 0 to 1Ti.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$")
                          message: must be a size such as 512Ki, 128Mi or 1Gi
                        - rule: '!self.matches("^\\d+((\\.\\d+)?(Ki|Mi|Gi|Ti|k|M|G|T))?$") || !quantity(self).isLessThan(quantity("-0.5")) && !quantity(self).isGreaterThan(quantity("1099511627776.5"))'
                          message: must be from 0 to 1Ti
                    catalogRef:
                      description: The IcebergCatalog that holds the ledger; by default the first Iceberg sink's.
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          description: The name of the resource, in the same namespace.
                          type: string
                          minLength: 1
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                              message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                    offsetIndexPath:
                      description: A folder to export the ledger to, as plain Parquet.
                      type: string
                      minLength: 1
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: self.matches("^((s3[an]?|gs|abfss?|wasbs?):\\/\\/[^/]|file:\\/\\/\\/|\\/)")
                          message: must start with s3://, gs://, abfss://, file:/// or /
                        - rule: '!self.matches("\\/\\/[^/:]*:.*@")'
                          message: must not hold a user name or password; put them in a Secret
                          reason: FieldValueForbidden
                  default: {}
                maintenance:
                  description: For the ledger, the dead letters and dynamic tables, which get it by default.
                  type: object
                  properties:
                    schedule:
                      description: When the operator runs it, in UTC; by default once an hour.
                      type: string
                      minLength: 1
                      maxLength: 128
                      x-kubernetes-validations:
                        - rule: self.matches("^(@(hourly|daily|weekly|monthly)|[\\w*,/?-]+( +[\\w*,/?-]+){4})$")
                          message: must be a cron schedule, such as "0 * * * *"
                    suspend:
                      description: Starts no more runs.
                      type: boolean
                    compact:
                      description: False leaves the data files as they are.
                      type: boolean
                    expireSnapshotsOlderThan:
                      description: By default the table's history.expire.max-snapshot-age-ms, or 5d. From 0s to 3650d.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("-0.5ms") && duration(self) <= duration("315360000000.5ms")'
                          message: must be from 0s to 3650d
                    retainSnapshots:
                      description: How many stay on a branch, however old; by default the table's history.expire.min-snapshots-to-keep, or 1.
                      type: integer
                      format: int32
                      minimum: 1
                    removeOrphansOlderThan:
                      description: The age at which a file that nothing refers to is deleted; by default 3d. From 1h to 3650d.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("3599999.5ms") && duration(self) <= duration("315360000000.5ms")'
                          message: must be from 1h to 3650d
                    retention:
                      description: Deletes old rows; for a pipeline, its dynamic tables'.
                      type: object
                      required:
                        - column
                        - olderThan
                      properties:
                        column:
                          description: A timestamp or date column. A row with none stays.
                          type: string
                          minLength: 1
                          maxLength: 255
                          x-kubernetes-validations:
                            - rule: self.matches("^\\P{Cc}*$")
                              message: must not hold control characters
                        olderThan:
                          description: The age at which a row is deleted. From 1s to 36500d.
                          type: string
                          maxLength: 32
                          x-kubernetes-validations:
                            - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                              message: must be a duration such as 500ms, 30s, 5m or 1h30m
                            - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("999.5ms") && duration(self) <= duration("3153600000000.5ms")'
                              message: must be from 1s to 36500d
                    pod:
                      description: Changes to its pods; for a pipeline, by default spec.pod.
                      type: object
                      properties:
                        resources:
                          description: "Replaces the default: requests of 250m CPU and 512Mi, and a limit of 1Gi. Unless it names ephemeral-storage, a request of up to 4Gi is added."
                          type: object
                          properties:
                            requests:
                              description: What each pod is sure to get.
                              type: object
                              maxProperties: 16
                              additionalProperties:
                                x-kubernetes-int-or-string: true
                            limits:
                              description: The most that each pod may use.
                              type: object
                              maxProperties: 16
                              additionalProperties:
                                x-kubernetes-int-or-string: true
                        serviceAccountName:
                          description: The ServiceAccount, as for IRSA. Its API token is never mounted.
                          type: string
                          minLength: 1
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                              message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                        labels:
                          description: More labels for the pods.
                          type: object
                          maxProperties: 128
                          additionalProperties:
                            type: string
                            maxLength: 65536
                          x-kubernetes-validations:
                            - rule: '!("app.kubernetes.io/name" in self)'
                              message: must not hold app.kubernetes.io/name; the operator sets it
                            - rule: '!("app.kubernetes.io/component" in self)'
                              message: must not hold app.kubernetes.io/component; the operator sets it
                            - rule: '!("app.kubernetes.io/managed-by" in self)'
                              message: must not hold app.kubernetes.io/managed-by; the operator sets it
                            - rule: self.all(key, !key.startsWith("frazil.dev/"))
                              message: keys that start with frazil.dev/ are set by the operator
                        annotations:
                          description: More annotations for the pods.
                          type: object
                          maxProperties: 128
                          additionalProperties:
                            type: string
                            maxLength: 65536
                          x-kubernetes-validations:
                            - rule: '!("app.kubernetes.io/name" in self)'
                              message: must not hold app.kubernetes.io/name; the operator sets it
                            - rule: '!("app.kubernetes.io/component" in self)'
                              message: must not hold app.kubernetes.io/component; the operator sets it
                            - rule: '!("app.kubernetes.io/managed-by" in self)'
                              message: must not hold app.kubernetes.io/managed-by; the operator sets it
                            - rule: self.all(key, !key.startsWith("frazil.dev/"))
                              message: keys that start with frazil.dev/ are set by the operator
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
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                            message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                      key:
                                        description: The key that holds the value.
                                        type: string
                                        minLength: 1
                                        maxLength: 253
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[\\w.-]+$")
                                            message: must be letters, digits, "_", "-" and "."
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
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                            message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                                      key:
                                        description: The key that holds the value.
                                        type: string
                                        minLength: 1
                                        maxLength: 253
                                        x-kubernetes-validations:
                                          - rule: self.matches("^[\\w.-]+$")
                                            message: must be letters, digits, "_", "-" and "."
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
                                x-kubernetes-validations:
                                  - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                                    message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                        nodeSelector:
                          description: As in a pod's spec.
                          type: object
                          maxProperties: 128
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
                          x-kubernetes-validations:
                            - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                              message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
                    keepLedgerDetailFor:
                      description: How long the ledger keeps a row for each checkpoint; by default 7d. From 0s to 3650d.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("-0.5ms") && duration(self) <= duration("315360000000.5ms")'
                          message: must be from 0s to 3650d
                    keepDeletedKeysFor:
                      description: How long a deleted key is guarded against older changes; by default 7d, or badRecords.retention if that is longer. From 1s to 36500d.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$")
                          message: must be a duration such as 500ms, 30s, 5m or 1h30m
                        - rule: '!self.matches("^(\\d+(\\.\\d+)?(ms|s|m|h|d))+$") || self.contains("d") || duration(self) >= duration("999.5ms") && duration(self) <= duration("3153600000000.5ms")'
                          message: must be from 1s to 36500d
              x-kubernetes-validations:
                - rule: self.?checkpoint.?catalogRef.hasValue() || self.sinks.exists(sink, has(sink.iceberg))
                  message: with no iceberg sink, it holds the ledger
                  reason: FieldValueRequired
                  fieldPath: .checkpoint.catalogRef
            status:
              description: What the operator last found.
              type: object
              properties:
                observedGeneration:
                  description: "The last generation that was reconciled, or found to be stalled. Default: -1."
                  type: integer
                  format: int64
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
                        description: All but Ready are present only while true.
                        type: string
                        enum:
                          - Ready
                          - Reconciling
                          - Stalled
                          - Differs
                          - Migrating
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
                        format: int64
                      lastTransitionTime:
                        description: When the status last changed.
                        type: string
                        format: date-time
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                replicas:
                  description: Pods that exist.
                  type: integer
                  format: int32
                readyReplicas:
                  description: Pods that can ingest.
                  type: integer
                  format: int32
                selector:
                  description: The label selector of the pods, for autoscalers.
                  type: string
                lag:
                  description: Offsets at the broker that are not yet committed. Absent while unknown.
                  type: integer
                  format: int64
                lagSeconds:
                  description: The age of the oldest record that is not yet committed. Absent while unknown.
                  type: integer
                  format: int64
                delaySeconds:
                  description: For a change stream, how far the tables are behind their database.
                  type: integer
                  format: int64
                recordsWritten:
                  description: Records written since the ledger began.
                  type: integer
                  format: int64
                deadLetters:
                  description: Records dead-lettered since the ledger began.
                  type: integer
                  format: int64
                lateRecords:
                  description: Records that came behind the watermark.
                  type: integer
                  format: int64
                watermark:
                  description: Every sink has all the records from before this event time.
                  type: string
                  format: date-time
                substitutedValues:
                  description: Values that Iceberg lacks, which have landed by a rule.
                  type: integer
                  format: int64
                unusedFields:
                  description: Fields whose values no column has taken, since the ledger began.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - count
                    properties:
                      name:
                        description: Its path in the record, such as items.element.sku.
                        type: string
                      count:
                        description: How many values, or for a column how many rows.
                        type: integer
                        format: int64
                unfilledColumns:
                  description: Columns for which no record has had a value.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - count
                    properties:
                      name:
                        description: Its path in the record, such as items.element.sku.
                        type: string
                      count:
                        description: How many values, or for a column how many rows.
                        type: integer
                        format: int64
                notices:
                  description: The tables behind the conditions Differs and Migrating.
                  type: array
                  items:
                    type: object
                    required:
                      - kind
                      - table
                      - message
                    properties:
                      kind:
                        description: It differs from its source, or has a column that is being migrated.
                        type: string
                        enum:
                          - Differs
                          - Migrating
                      table:
                        description: The name in the catalog, with its namespace.
                        type: string
                      message:
                        description: The cause, and what to do about it.
                        type: string
                incidents:
                  description: The last ten times that it did not ingest, the latest first.
                  type: array
                  items:
                    type: object
                    required:
                      - reason
                      - message
                      - lasting
                      - startTime
                    properties:
                      reason:
                        description: The cause, as one word.
                        type: string
                      message:
                        description: The cause, as last seen.
                        type: string
                      lasting:
                        description: Whether a person had to act.
                        type: boolean
                      startTime:
                        description: When ingestion was found not to work.
                        type: string
                        format: date-time
                      endTime:
                        description: When it worked again, or was suspended.
                        type: string
                        format: date-time
                lastCheckpointTime:
                  description: When the ledger was last committed to.
                  type: string
                  format: date-time
                maintenance:
                  description: The last run of maintenance.
                  type: object
                  required:
                    - result
                    - message
                    - lastRunTime
                  properties:
                    result:
                      description: How the last run ended.
                      type: string
                      enum:
                        - Succeeded
                        - Failed
                    message:
                      description: What it did, or why it failed.
                      type: string
                    lastRunTime:
                      description: When it ended.
                      type: string
                      format: date-time
                    lastSuccessTime:
                      description: When a run last succeeded.
                      type: string
                      format: date-time
                principals:
                  description: What was made for its pods in Polaris.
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
