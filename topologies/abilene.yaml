# yaml-language-server: $schema=../schema/topology.json
# Abilene, the Internet2 backbone of 2005: 11 switches, with costs in kilometres. The sites and links are as in the
# Internet Topology Zoo (Knight et al., CC BY 4.0). It names no exits or hosts, so every switch gets one of each.
switches:
  - { name: seattle, position: [-122.3, 47.6] }
  - { name: sunnyvale, position: [-122.0, 37.4] }
  - { name: los-angeles, position: [-118.2, 34.1] }
  - { name: denver, position: [-105.0, 39.7] }
  - { name: kansas-city, position: [-94.6, 39.1] }
  - { name: houston, position: [-95.4, 29.8] }
  - { name: chicago, position: [-87.7, 41.9] }
  - { name: indianapolis, position: [-86.2, 39.8] }
  - { name: atlanta, position: [-84.4, 33.7] }
  - { name: washington, position: [-77.0, 38.9] }
  - { name: new-york, position: [-74.0, 40.7] }
links:
  - { from: seattle, to: sunnyvale, cost: 1140 }
  - { from: seattle, to: denver, cost: 1640 }
  - { from: sunnyvale, to: los-angeles, cost: 500 }
  - { from: sunnyvale, to: denver, cost: 1500 }
  - { from: los-angeles, to: houston, cost: 2210 }
  - { from: denver, to: kansas-city, cost: 890 }
  - { from: kansas-city, to: houston, cost: 1040 }
  - { from: kansas-city, to: indianapolis, cost: 730 }
  - { from: houston, to: atlanta, cost: 1130 }
  - { from: chicago, to: indianapolis, cost: 260 }
  - { from: chicago, to: new-york, cost: 1150 }
  - { from: indianapolis, to: atlanta, cost: 690 }
  - { from: atlanta, to: washington, cost: 870 }
  - { from: washington, to: new-york, cost: 330 }
