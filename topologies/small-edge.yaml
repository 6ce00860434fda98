# One small switch with two transits and a peer. `nsfib demo --edge` runs it.
switches: [{ name: edge }]
exits:
  - {
      name: transit-a,
      switch: edge,
      role: transit,
      gateway: [100.64.1.1/30, "fd00:64:1::1/64"],
      neighbour: [100.64.1.2, "fd00:64:1::2"],
    }
  - {
      name: transit-b,
      switch: edge,
      role: transit,
      gateway: [100.64.2.1/30, "fd00:64:2::1/64"],
      neighbour: [100.64.2.2, "fd00:64:2::2"],
    }
  - {
      name: peer,
      switch: edge,
      role: peer,
      gateway: [100.64.3.1/30, "fd00:64:3::1/64"],
      neighbour: [100.64.3.2, "fd00:64:3::2"],
    }
hosts:
  - { name: office, switch: edge, gateway: [192.0.2.1/24, "2001:db8:100::1/64"] }
