apiVersion: v2
name: frazil
description: An operator that lands Kafka topics in Apache Iceberg tables exactly once
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
keywords: [iceberg, kafka, polaris, operator]
annotations:
  artifacthub.io/license: Apache-2.0
