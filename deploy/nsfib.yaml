# yaml-language-server: $schema=../schema/config.json
topology: ../topologies/abilene.yaml
unrouted: edge
api:
  listen: 0.0.0.0:8080
bgp:
  as: 65000
  routerId: 10.255.255.1
  peers:
    - address: 127.0.0.2
      # It is not ready with fewer. bird.conf has three routes; for a full table, say 900000.
      minPaths: 3
