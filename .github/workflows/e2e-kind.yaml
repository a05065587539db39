name: End to end on kind

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  e2e:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
          cache: npm
      # The suite installs its own helm, kubectl and PyIceberg, with Python.
      - uses: actions/setup-python@v5
        with:
          python-version: '3.11'
      - uses: helm/kind-action@v1
        with:
          install_only: true
      - run: npm run e2e:kind
