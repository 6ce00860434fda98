# The controller, an Abilene lab on Open vSwitch, and a BIRD route feed. docs/deployment.md says how to use them.
# All three share the controller's network, so OpenFlow and BGP stay on loopback.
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

volumes:
  state:
