ARG NODE_IMAGE=node:22-bookworm-slim

FROM ${NODE_IMAGE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends g++ make python3
# pkcs11js is compiled against the image's own Node headers.
ENV npm_config_nodedir=/usr/local
WORKDIR /opt/keyroom
COPY package.json package-lock.json .npmrc ./
COPY scripts/build.js scripts/checkout.js scripts/
RUN KEYROOM_INSTALLING=1 npm ci --include=dev --no-audit --no-fund
COPY . .
# pkcs11js is optional to npm, which would leave it out in silence if it did not compile.
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && node -e "require('pkcs11js')"
# Modes are set in this stage: in the next, chmod would store every file again, in a layer of its own.
RUN sh scripts/image/trim.sh && chmod -R a+rX .

FROM ${NODE_IMAGE}
RUN apt-get update && apt-get install -y --no-install-recommends softhsm2 && apt-get clean && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/keyroom/package.json /opt/keyroom/LICENSE /opt/keyroom/
COPY --from=build /opt/keyroom/node_modules /opt/keyroom/node_modules
COPY --from=build /opt/keyroom/dist /opt/keyroom/dist
COPY --from=build /opt/keyroom/deploy /opt/keyroom/deploy
COPY --from=build /opt/keyroom/examples /opt/keyroom/examples
RUN ln -s /opt/keyroom/dist/apps/cli/main.js /usr/local/bin/keyroom \
  && install -d -o node -g node -m 700 /var/lib/keyroom /var/lib/keyroom-hsm

ENV NODE_ENV=production
ENV KEYROOM_DATA_DIR=/var/lib/keyroom
ENV KEYROOM_HOST=0.0.0.0
# The image's `node` account, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /var/lib/keyroom
EXPOSE 8420
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["node", "/opt/keyroom/deploy/healthcheck.js"]
ENTRYPOINT ["sh", "/opt/keyroom/deploy/entrypoint.sh"]
CMD ["serve"]
