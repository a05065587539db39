# kubectl --namespace argocd patch configmap argocd-cm --patch-file argocd-health.yaml
data:
  resource.customizations.health.frazil.dev_StreamingPipeline: &health |
    local health = { status = "Progressing", message = "Waiting for the operator" }
    for _, condition in ipairs(obj.status and obj.status.conditions or {}) do
      if condition.observedGeneration == obj.metadata.generation then
        if condition.type == "Stalled" then
          return { status = "Degraded", message = condition.message }
        elseif condition.type == "Ready" then
          health.message = condition.message
          if condition.status == "True" then
            health.status = "Healthy"
          elseif condition.reason == "Suspended" or condition.reason == "ScaledToZero" then
            health.status = "Suspended"
          end
        end
      end
    end
    return health
  resource.customizations.health.frazil.dev_IcebergTable: *health
  resource.customizations.health.frazil.dev_IcebergCatalog: *health
