apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: icebergcatalogs.frazil.dev
spec:
  group: frazil.dev
  scope: Namespaced
  names:
    kind: IcebergCatalog
    plural: icebergcatalogs
    singular: icebergcatalog
    shortNames:
      - icat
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
        - name: Type
          type: string
          jsonPath: .spec.type
        - name: Warehouse
          type: string
          jsonPath: .spec.warehouse
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: URI
          type: string
          jsonPath: .spec.uri
          priority: 1
        - name: Location
          type: string
          jsonPath: .status.location
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          description: An Iceberg catalog, and the storage behind it.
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
              description: The catalog and its storage.
              type: object
              required:
                - type
              properties:
                type:
                  description: The kind of catalog.
                  type: string
                  enum:
                    - polaris
                    - rest
                    - hadoop
                uri:
                  description: The address of a polaris or rest catalog.
                  type: string
                  minLength: 1
                  maxLength: 2048
                warehouse:
                  description: The warehouse to ask for; for hadoop, the root unless
                    storage.location is set.
                  type: string
                  minLength: 1
                  maxLength: 2048
                credentialsSecretRef:
                  description: A Secret with the clientId and clientSecret to exchange for OAuth2
                    tokens.
                  type: object
                  required:
                    - name
                  properties:
                    name:
                      description: The name of the resource, in the same namespace.
                      type: string
                      minLength: 1
                      maxLength: 253
                tokenSecretRef:
                  description: A Secret with a fixed bearer token.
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
                      description: The key that holds the token.
                      type: string
                      minLength: 1
                      maxLength: 253
                      default: token
                oauth2:
                  description: How credentialsSecretRef is exchanged for tokens.
                  type: object
                  properties:
                    tokenUri:
                      description: The token endpoint; by default the catalog's own.
                      type: string
                      minLength: 1
                      maxLength: 2048
                    scope:
                      description: The scope to ask for.
                      type: string
                      minLength: 1
                      maxLength: 1024
                realm:
                  description: The Polaris realm, where there are several.
                  type: string
                  minLength: 1
                  maxLength: 63
                tls:
                  description: Trust for servers whose certificates a private authority signed.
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
                vendedCredentials:
                  description: Asks the catalog for short-lived storage credentials.
                  type: boolean
                  default: true
                storage:
                  description: Where the tables' files are kept.
                  type: object
                  properties:
                    location:
                      description: The root of the tables, such as s3://lakehouse.
                      type: string
                      minLength: 1
                      maxLength: 2048
                    allowedLocations:
                      description: Where Polaris lets tables lie, besides under location.
                      type: array
                      maxItems: 64
                      items:
                        type: string
                        minLength: 1
                        maxLength: 2048
                    s3:
                      description: How to reach S3, or a store that speaks its protocol.
                      type: object
                      properties:
                        endpoint:
                          description: The address of a store other than Amazon S3.
                          type: string
                          minLength: 1
                          maxLength: 2048
                        region:
                          description: The region of the bucket.
                          type: string
                          minLength: 1
                          maxLength: 63
                        pathStyleAccess:
                          description: Puts the bucket in the path rather than in the host name, as MinIO
                            needs.
                          type: boolean
                        credentialsSecretRef:
                          description: "A Secret with accessKeyId, secretAccessKey and, optionally,
                            sessionToken. Without it: vended credentials, then
                            the AWS default chain."
                          type: object
                          required:
                            - name
                          properties:
                            name:
                              description: The name of the resource, in the same namespace.
                              type: string
                              minLength: 1
                              maxLength: 253
                        createBucket:
                          description: Has the operator create the bucket of storage.location if it is
                            missing.
                          type: boolean
                        roleArn:
                          description: The IAM role that Polaris assumes. It cannot be added to a catalog
                            that exists.
                          type: string
                          minLength: 1
                          maxLength: 2048
                        externalId:
                          description: The external ID that the role's trust policy asks of Polaris. It
                            cannot change.
                          type: string
                          minLength: 1
                          maxLength: 1224
                        endpointInternal:
                          description: The address at which Polaris itself reaches the store; by default
                            endpoint.
                          type: string
                          minLength: 1
                          maxLength: 2048
                        stsEndpoint:
                          description: The address at which Polaris reaches STS; by default that of the
                            store.
                          type: string
                          minLength: 1
                          maxLength: 2048
                        stsUnavailable:
                          description: Has Polaris use its own keys and vend none. A new catalog gets true
                            unless roleArn or stsEndpoint is set, or a store at
                            endpoint is reached with vended credentials.
                          type: boolean
                properties:
                  description: Properties of the catalog in Polaris. Every principal can read
                    them.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 65536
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
                location:
                  description: Where new tables go.
                  type: string
              default:
                observedGeneration: -1
