apiVersion: frazil.dev/v1alpha1
kind: IcebergCatalog
metadata:
  name: lakehouse
spec:
  type: custom
  custom:
    module: /opt/frazil/dist/examples/custom-catalog/pointers.js
    properties:
      registry: s3://lakehouse/registry
  storage:
    location: s3://lakehouse/tables
