# yaml-language-server: $schema=../schema/config.json
# The members of docker-compose.yml share this file. Flags give each its name and its ports.
topology: ../topologies/abilene.yaml
unrouted: edge
cluster:
  etcd: [http://127.0.0.1:2379, http://127.0.0.1:2381, http://127.0.0.1:2383]
