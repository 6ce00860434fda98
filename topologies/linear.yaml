# yaml-language-server: $schema=../schema/topology.json
# What `mn --topo linear,3` builds. Its hosts share 10.0.0.0/8, so each port is given its own host's address.
switches:
  - { name: s1, dpid: 1 }
  - { name: s2, dpid: 2 }
  - { name: s3, dpid: 3 }
links:
  - { from: s1, to: s2, ports: [2, 2] }
  - { from: s2, to: s3, ports: [3, 2] }
hosts:
  - { name: h1, switch: s1, port: 1, gateway: 10.0.0.254/8, subnet: 10.0.0.1/32 }
  - { name: h2, switch: s2, port: 1, gateway: 10.0.0.254/8, subnet: 10.0.0.2/32 }
  - { name: h3, switch: s3, port: 1, gateway: 10.0.0.254/8, subnet: 10.0.0.3/32 }
