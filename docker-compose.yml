# The controller, an Abilene lab on Open vSwitch, and a BIRD route feed. docs/deployment.md says how to use them.
# All three share the controller's network, so OpenFlow and BGP stay on loopback.
# The profile "cluster" is another lab, with three members and three etcd nodes. They all share that lab's network.
x-etcd: &etcd
  profiles: [cluster]
  build: { context: ., target: etcd }
  environment:
    ETCD_INITIAL_CLUSTER: etcd-1=http://127.0.0.1:2380,etcd-2=http://127.0.0.1:2382,etcd-3=http://127.0.0.1:2384
  network_mode: service:cluster-lab
  volumes: ["etcd:/app/etcd"]

x-member: &member
  profiles: [cluster]
  build: { context: ., target: controller }
  environment:
    NSFIB_TOKEN: ${NSFIB_TOKEN:?set it to a secret of 16 or more characters}
  network_mode: service:cluster-lab
  depends_on: [etcd-1, etcd-2, etcd-3]

services:
  controller:
    build: { context: ., target: controller }
    command: [nsfib, run, --config, deploy/nsfib.yaml]
    environment:
      NSFIB_TOKEN: ${NSFIB_TOKEN:?set it to a secret of 16 or more characters}
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["state:/app/deploy/nsfib.state"]

  lab:
    build: { context: ., target: lab }
    command: [nsfib, lab, --controller, "127.0.0.1:6653", --cli]
    network_mode: service:controller
    # It makes network namespaces and tap devices.
    privileged: true
    stdin_open: true
    tty: true

  bird:
    build: { context: ., target: bird }
    command: [bird, -f, -c, deploy/bird.conf, -s, bird.ctl]
    network_mode: service:controller

  cluster-lab:
    profiles: [cluster]
    build: { context: ., target: lab }
    command: [nsfib, lab, --controller, "127.0.0.1:6653,127.0.0.1:6654,127.0.0.1:6655", --cli]
    ports: ["127.0.0.1:8081-8083:8081-8083"]
    privileged: true
    stdin_open: true
    tty: true

  member-a:
    <<: *member
    command:
      [nsfib, run, --config, deploy/cluster.yaml, --member, a, --openflow-listen, "6653", --api-listen, "0.0.0.0:8081"]

  member-b:
    <<: *member
    command:
      [nsfib, run, --config, deploy/cluster.yaml, --member, b, --openflow-listen, "6654", --api-listen, "0.0.0.0:8082"]

  member-c:
    <<: *member
    command:
      [nsfib, run, --config, deploy/cluster.yaml, --member, c, --openflow-listen, "6655", --api-listen, "0.0.0.0:8083"]

  etcd-1:
    <<: *etcd
    command:
      [
        etcd,
        --name,
        etcd-1,
        --data-dir,
        etcd/1,
        --listen-client-urls,
        "http://127.0.0.1:2379",
        --advertise-client-urls,
        "http://127.0.0.1:2379",
        --listen-peer-urls,
        "http://127.0.0.1:2380",
        --initial-advertise-peer-urls,
        "http://127.0.0.1:2380",
      ]

  etcd-2:
    <<: *etcd
    command:
      [
        etcd,
        --name,
        etcd-2,
        --data-dir,
        etcd/2,
        --listen-client-urls,
        "http://127.0.0.1:2381",
        --advertise-client-urls,
        "http://127.0.0.1:2381",
        --listen-peer-urls,
        "http://127.0.0.1:2382",
        --initial-advertise-peer-urls,
        "http://127.0.0.1:2382",
      ]

  etcd-3:
    <<: *etcd
    command:
      [
        etcd,
        --name,
        etcd-3,
        --data-dir,
        etcd/3,
        --listen-client-urls,
        "http://127.0.0.1:2383",
        --advertise-client-urls,
        "http://127.0.0.1:2383",
        --listen-peer-urls,
        "http://127.0.0.1:2384",
        --initial-advertise-peer-urls,
        "http://127.0.0.1:2384",
      ]

volumes:
  state:
  etcd:
