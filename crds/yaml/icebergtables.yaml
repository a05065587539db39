# Generated from the schemas in crds/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: icebergtables.frazil.dev
spec:
  group: frazil.dev
  scope: Namespaced
  names:
    kind: IcebergTable
    plural: icebergtables
    singular: icebergtable
    shortNames:
      - itab
    categories:
      - frazil
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Table
          type: string
          jsonPath: .status.table
        - name: Rows
          type: integer
          jsonPath: .status.rows
        - name: Files
          type: integer
          jsonPath: .status.files
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Catalog
          type: string
          jsonPath: .spec.catalogRef.name
          priority: 1
        - name: Bytes
          type: integer
          jsonPath: .status.sizeBytes
          priority: 1
        - name: Snapshot
          type: string
          jsonPath: .status.snapshotId
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          description: An Iceberg table, which is created if it is missing, and evolves with its spec.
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
                  description: The name of the resource.
                  type: string
                  minLength: 1
                  maxLength: 253
                  x-kubernetes-validations:
                    - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$")
                      message: must be lowercase letters, digits, "-" and ".", and start and end with a letter or digit
            spec:
              description: The table and its layout.
              type: object
              required:
                - catalogRef
                - namespace
              properties:
                catalogRef:
                  description: The IcebergCatalog that holds the table.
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
                  description: The table's namespace in the catalog; dots separate its levels.
                  type: string
                  minLength: 1
                  maxLength: 255
                  x-kubernetes-validations:
                    - rule: self.matches("^[^/\\\\\\p{Cc}]*$")
                      message: must not hold slashes or control characters
                    - rule: self.matches("^[^.]+(\\.[^.]+)*$")
                      message: must be names with one dot between each two
                name:
                  description: The name in the catalog; by default metadata.name, with "_" for "-" and ".".
                  type: string
                  minLength: 1
                  maxLength: 255
                  x-kubernetes-validations:
                    - rule: self.matches("^[^/\\\\\\p{Cc}]*$")
                      message: must not hold slashes or control characters
                    - rule: self.matches("^[^.]*$")
                      message: must not hold a dot; put the levels before it in spec.namespace
                formatVersion:
                  description: "The version of the Iceberg format. Raising it upgrades the table. Default: 2."
                  type: integer
                  format: int32
                  minimum: 2
                  maximum: 3
                  default: 2
                columns:
                  description: The columns. Leave them out to adopt a table that exists.
                  type: array
                  minItems: 1
                  maxItems: 5000
                  items:
                    type: object
                    required:
                      - name
                      - type
                    properties:
                      name:
                        description: The column's name.
                        type: string
                        minLength: 1
                        maxLength: 255
                        pattern: ^\P{Cc}*$
                      type:
                        description: "An Iceberg type such as long or decimal(10, 2), or list<T>, map<K, V> or struct<name: T, ...>."
                        type: string
                        minLength: 1
                        maxLength: 65536
                      required:
                        description: "Refuses records that have no value for it. Default: false."
                        type: boolean
                        default: false
                      doc:
                        description: The column's comment.
                        type: string
                        maxLength: 4096
                      renamedFrom:
                        description: The column's former name. It keeps its data, and this may stay once it is done.
                        type: string
                        minLength: 1
                        maxLength: 255
                        pattern: ^\P{Cc}*$
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                restColumn:
                  description: A string or variant column that keeps, as one JSON object, the fields that no other column is made from.
                  type: string
                  minLength: 1
                  maxLength: 255
                  x-kubernetes-validations:
                    - rule: self.matches("^\\P{Cc}*$")
                      message: must not hold control characters
                primaryKey:
                  description: "The required columns that identify a row: Iceberg's identifier fields."
                  type: array
                  maxItems: 64
                  items:
                    type: string
                    minLength: 1
                    maxLength: 1024
                partitionBy:
                  description: "Columns, or year, month, day, hour, bucket, truncate or void of them: day(ts), bucket(16, id)."
                  type: array
                  maxItems: 64
                  items:
                    type: string
                    minLength: 1
                    maxLength: 1024
                sortBy:
                  description: "The order of rows in a file: id, or day(ts) desc nulls last."
                  type: array
                  maxItems: 64
                  items:
                    type: string
                    minLength: 1
                    maxLength: 1024
                properties:
                  description: Iceberg table properties.
                  type: object
                  maxProperties: 256
                  additionalProperties:
                    type: string
                    maxLength: 65536
                  default: {}
                  x-kubernetes-validations:
                    - rule: '!("format-version" in self)'
                      message: must not hold format-version; use spec.formatVersion
                    - rule: self.all(key, !key.startsWith("frazil."))
                      message: properties that start with "frazil." are Frazil's own
                maintenance:
                  description: Has the operator compact the table and clear up after it.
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
                readers:
                  description: Read-only logins to this table, which must be in a polaris catalog.
                  type: array
                  maxItems: 32
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        description: The reader's name. Its login is in the Secret RESOURCE-reader-NAME.
                        type: string
                        minLength: 1
                        maxLength: 63
                        x-kubernetes-validations:
                          - rule: self.matches("^[a-z0-9]([-a-z0-9]*[a-z0-9])?$")
                            message: must be lowercase letters, digits and "-", and start and end with a letter or digit
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                deletionPolicy:
                  description: 'Whether the table and its data stay or go when this resource is deleted. Default: "Retain".'
                  type: string
                  enum:
                    - Retain
                    - Delete
                  default: Retain
              x-kubernetes-validations:
                - rule: self.?catalogRef.?name.hasValue() == oldSelf.?catalogRef.?name.hasValue() && (!self.?catalogRef.?name.hasValue() || self.catalogRef.name == oldSelf.catalogRef.name)
                  message: cannot be changed, added or removed; make another IcebergTable
                  reason: FieldValueForbidden
                  fieldPath: .catalogRef.name
                - rule: has(self.__namespace__) == has(oldSelf.__namespace__) && (!has(self.__namespace__) || self.__namespace__ == oldSelf.__namespace__)
                  message: cannot be changed, added or removed; make another IcebergTable
                  reason: FieldValueForbidden
                  fieldPath: .namespace
                - rule: has(self.name) == has(oldSelf.name) && (!has(self.name) || self.name == oldSelf.name)
                  message: cannot be changed, added or removed; make another IcebergTable
                  reason: FieldValueForbidden
                  fieldPath: .name
                - rule: "!has(self.primaryKey) || (size(self.primaryKey) == 0 || has(self.columns))"
                  message: needs spec.columns; without them the table is adopted as it is
                  reason: FieldValueForbidden
                  fieldPath: .primaryKey
                - rule: "!has(self.partitionBy) || (size(self.partitionBy) == 0 || has(self.columns))"
                  message: needs spec.columns; without them the table is adopted as it is
                  reason: FieldValueForbidden
                  fieldPath: .partitionBy
                - rule: "!has(self.sortBy) || (size(self.sortBy) == 0 || has(self.columns))"
                  message: needs spec.columns; without them the table is adopted as it is
                  reason: FieldValueForbidden
                  fieldPath: .sortBy
                - rule: "!has(self.properties) || (size(self.properties) == 0 || has(self.columns))"
                  message: needs spec.columns; without them the table is adopted as it is
                  reason: FieldValueForbidden
                  fieldPath: .properties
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
                table:
                  description: The name in the catalog, with its namespace.
                  type: string
                uuid:
                  description: The table's UUID.
                  type: string
                location:
                  description: Where the table's files are.
                  type: string
                rows:
                  description: Rows in the current snapshot, counting any that equality deletes remove.
                  type: integer
                  format: int64
                files:
                  description: Data files in the current snapshot.
                  type: integer
                  format: int64
                sizeBytes:
                  description: The size of the files of the current snapshot.
                  type: integer
                  format: int64
                snapshotId:
                  description: The current snapshot.
                  type: string
                snapshotTime:
                  description: When the current snapshot was committed.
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
                readers:
                  description: What was made for its readers in Polaris.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - principal
                      - secret
                    properties:
                      name:
                        description: Its name in spec.readers.
                        type: string
                      principal:
                        description: The name of its principal, and of its two roles.
                        type: string
                      secret:
                        description: The Secret with its clientId, clientSecret, uri and warehouse.
                        type: string
              default:
                observedGeneration: -1
