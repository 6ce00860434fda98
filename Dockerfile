FROM node:20-bookworm-slim AS build
WORKDIR /app
COPY . .
RUN npm ci --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts

FROM node:20-bookworm-slim AS controller
WORKDIR /app
COPY --from=build /app /app
RUN ln -s /app/dist/controller/cli/main.js /usr/local/bin/nsfib && install -d -o node deploy/nsfib.state
USER node
CMD ["nsfib", "run", "--config", "deploy/nsfib.yaml"]

FROM controller AS lab
USER root
RUN apt-get update && apt-get install --yes --no-install-recommends \
      openvswitch-switch mininet iproute2 ethtool iputils-ping traceroute bird2 frr && rm -rf /var/lib/apt/lists/*
CMD ["nsfib", "lab"]

FROM debian:bookworm-slim AS bird
WORKDIR /app
RUN apt-get update && apt-get install --yes --no-install-recommends bird2 && rm -rf /var/lib/apt/lists/*
COPY deploy/bird.conf deploy/

FROM debian:bookworm-slim AS etcd
WORKDIR /app
RUN apt-get update && apt-get install --yes --no-install-recommends etcd-server && rm -rf /var/lib/apt/lists/*
