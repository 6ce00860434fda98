# AS 64500 has two upstreams and an exchange. `nsfib lab --edge bird` builds it, with real routers all round.
switches: [core, east, west]
links:
  - { from: core, to: east, ports: [1, 1] }
  - { from: core, to: east, ports: [2, 2] }
  - { from: east, to: west, ports: [3, 1] }
  - { from: core, to: west, ports: [3, 2], cost: 3 }
exits:
  - name: transit-a
    role: transit
    switch: west
    port: 4
    gateway: [100.64.1.1/30, "2001:db8:a::1/64"]
    neighbour: [100.64.1.2, "2001:db8:a::2"]
  - name: transit-b
    role: transit
    switch: east
    port: 4
    vlan: 20
    gateway: [100.64.2.1/30, "2001:db8:b::1/64"]
    neighbour: [100.64.2.2, "2001:db8:b::2"]
  # Only the route server is listed. The members are known from the routes.
  - name: exchange
    role: peer
    switch: east
    port: 4
    vlan: 30
    gateway: [100.64.3.1/24, "2001:db8:e::1/64"]
    neighbour: [100.64.3.254, "2001:db8:e::fe"]
hosts:
  - { name: office, switch: core, port: 4, gateway: [192.0.2.1/25, "2001:db8:100::1/64"] }
speakers:
  - { name: border, switch: core, port: 5 }
