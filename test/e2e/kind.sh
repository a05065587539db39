#!/usr/bin/env bash
# Runs the end-to-end suite on a new kind cluster, which it then deletes. Needs Docker and kind.
set -euo pipefail
cd "$(dirname "$0")/../.."

cluster="frazil-e2e-$$"
folder=$(mktemp -d)
export FRAZIL_E2E_KUBECONFIG="$folder/kubeconfig"
# The pods bring their own Node, so the lab need not install one.
export FRAZIL_TEST_NODE=node
trap 'kind delete cluster --name "$cluster" --kubeconfig "$FRAZIL_E2E_KUBECONFIG"; rm -rf "$folder"' EXIT

docker build --tag frazil:test .
kind create cluster --name "$cluster" --config kind-config.yaml --kubeconfig "$FRAZIL_E2E_KUBECONFIG" --wait 5m
kind load docker-image frazil:test --name "$cluster"
npm run test:lab -- test/e2e
