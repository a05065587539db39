# Scales the filter example on its lag. Leave spec.replicas out of the pipeline that you apply.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: filter
spec:
  scaleTargetRef:
    apiVersion: frazil.dev/v1alpha1
    kind: StreamingPipeline
    name: filter
  minReplicaCount: 1
  maxReplicaCount: 6
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: broker.default:29092
        consumerGroup: frazil.default.filter
        topic: profanity_words
        offsetResetPolicy: earliest
        # For each pod. Offsets are committed once a checkpoint, so keep it above
        # what a pod reads in two intervals.
        lagThreshold: '5000000'
