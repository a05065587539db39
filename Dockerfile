# Any glibc image with Node and npm will do.
ARG BASE_IMAGE=node:24-bookworm-slim

FROM ${BASE_IMAGE} AS dependencies
WORKDIR /opt/frazil
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund && chmod a+r package.json

FROM ${BASE_IMAGE} AS build
WORKDIR /opt/frazil
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && chmod a+x dist/cli/main.js

# Node finds compiled code by its source's path and by the user, so both are as in a pod.
FROM ${BASE_IMAGE} AS compiled
WORKDIR /opt/frazil
COPY --from=dependencies /opt/frazil ./
COPY --from=build /opt/frazil/dist dist
USER 65532:65532
RUN mkdir /tmp/compiled \
  && NODE_COMPILE_CACHE=/tmp/compiled node dist/cli/precompile.js \
  && chmod -R a+rX /tmp/compiled

FROM ${BASE_IMAGE}
RUN ln -s /opt/frazil/dist/cli/main.js /usr/local/bin/frazil
# /tmp is the only folder that needs to be writable, whatever the user.
ENV NODE_ENV=production HOME=/tmp FRAZIL_LISTEN_HOST=* NODE_COMPILE_CACHE=/opt/frazil/compiled
# On a large machine Node would keep 64 MiB for new objects, to no gain.
ENV NODE_OPTIONS=--max-semi-space-size=8
# A number, so that Kubernetes can check runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["frazil"]
CMD ["--help"]
COPY --from=dependencies /opt/frazil/package.json /opt/frazil/
COPY --from=dependencies /opt/frazil/node_modules /opt/frazil/node_modules
COPY --from=build /opt/frazil/dist /opt/frazil/dist
COPY --from=compiled --chown=0:0 /tmp/compiled /opt/frazil/compiled
