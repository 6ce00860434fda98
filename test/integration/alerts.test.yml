# For `promtool test rules`. Each alert is seen to stay quiet while it should, and then to fire.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="nsfib"}', values: 1 0 1 0 0 }
      - { series: 'up{job="other"}', values: 0x4 }
    alert_rule_test:
      - { alertname: NsfibDown, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: nsfib }
            exp_annotations:
              summary: The controller does not answer
              description: The switches go on forwarding, but follow no change of routes. Check the process and its token.

  - interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x4 }
    alert_rule_test:
      - { alertname: NsfibDown, eval_time: 0m, exp_alerts: [] }
      - alertname: NsfibDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: nsfib }
            exp_annotations:
              summary: The controller does not answer
              description: The switches go on forwarding, but follow no change of routes. Check the process and its token.

  - interval: 1m
    input_series:
      - { series: "nsfib_ready", values: 0x8 1 0x11 }
    alert_rule_test:
      - { alertname: NsfibNotReady, eval_time: 9m, exp_alerts: [] }
      - alertname: NsfibNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Some switch does not forward by a whole table
              description: nsfib status shows what the controller is waiting for.

  - interval: 1m
    input_series:
      - { series: 'nsfib_switch_connected{switch="a"}', values: 1 1 0 0 }
      - { series: 'nsfib_switch_drained{switch="a"}', values: 0x3 }
      - { series: 'nsfib_switch_connected{switch="drained"}', values: 0x3 }
      - { series: 'nsfib_switch_drained{switch="drained"}', values: 1x3 }
    alert_rule_test:
      - { alertname: NsfibSwitchDisconnected, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibSwitchDisconnected
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, switch: a }
            exp_annotations:
              summary: a is not connected
              description: It is routed around, and its exits serve no route. Drain a switch before working on it.

  - interval: 1m
    input_series:
      - { series: 'nsfib_switch_shed_blocks{switch="a"}', values: 0 0 3 3 }
    alert_rule_test:
      - { alertname: NsfibShedding, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibShedding
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, switch: a }
            exp_annotations:
              summary: a drops 3 blocks of addresses for lack of room
              description: nsfib plan names a capacity or bound with which the tables would fit.

  - interval: 1m
    input_series:
      - { series: 'nsfib_switch_occupancy_ratio{switch="a"}', values: 0.97x11 }
      - { series: 'nsfib_switch_occupancy_ratio{switch="fitted"}', values: 0.91x11 }
    alert_rule_test:
      - { alertname: NsfibTableNearlyFull, eval_time: 9m, exp_alerts: [] }
      - alertname: NsfibTableNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, switch: a }
            exp_annotations:
              summary: a is 97% full
              description: A burst of updates may make it shed.

  - interval: 1m
    input_series:
      - { series: 'nsfib_switch_queue{switch="a"}', values: 9x15 }
      - { series: 'nsfib_switch_confirmed_total{switch="a"}', values: 50x15 }
      - { series: 'nsfib_switch_queue{switch="busy"}', values: 9x15 }
      - { series: 'nsfib_switch_confirmed_total{switch="busy"}', values: 0+100x15 }
      - { series: 'nsfib_switch_queue{switch="idle"}', values: 0x15 }
      - { series: 'nsfib_switch_confirmed_total{switch="idle"}', values: 50x15 }
    alert_rule_test:
      - { alertname: NsfibSwitchStalled, eval_time: 4m, exp_alerts: [] }
      - alertname: NsfibSwitchStalled
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, switch: a }
            exp_annotations:
              summary: a has work waiting and confirms nothing
              description: Its table is getting stale.

  - interval: 1m
    input_series:
      - { series: 'nsfib_link_up{link="a:1--b:1"}', values: 1 1 0 0 }
      - { series: 'nsfib_link_drained{link="a:1--b:1"}', values: 0x3 }
      - { series: 'nsfib_link_up{link="drained"}', values: 0x3 }
      - { series: 'nsfib_link_drained{link="drained"}', values: 1x3 }
    alert_rule_test:
      - { alertname: NsfibLinkDown, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibLinkDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, link: "a:1--b:1" }
            exp_annotations:
              summary: Link a:1--b:1 is out of use
              description: It has no carrier, passes no probes, is miswired or flaps. Drain a link before working on it.

  - interval: 1m
    input_series:
      - { series: 'nsfib_exit_up{exit="a"}', values: 1 0 0 0 }
    alert_rule_test:
      - { alertname: NsfibExitDown, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibExitDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, exit: a }
            exp_annotations:
              summary: Exit a cannot be used
              description: Its routes take their next-best paths, or are held.

  - interval: 1m
    input_series:
      - { series: 'nsfib_bgp_established{peer="192.0.2.1"}', values: 1 0 0 0 }
    alert_rule_test:
      - { alertname: NsfibPeerDown, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibPeerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, peer: 192.0.2.1 }
            exp_annotations:
              summary: The BGP session with 192.0.2.1 is down
              description: nsfib status has its last error.

  - interval: 1m
    input_series:
      - { series: "nsfib_held_routes", values: 0 7x11 }
    alert_rule_test:
      - { alertname: NsfibRoutesHeld, eval_time: 10m, exp_alerts: [] }
      - alertname: NsfibRoutesHeld
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 7 routes have no usable exit
              description: Their traffic follows a covering route, or is dropped. nsfib status gives the reasons.

  - interval: 1m
    input_series:
      - { series: "nsfib_routes", values: 1000 600x9 400x6 }
    alert_rule_test:
      - { alertname: NsfibRoutesLost, eval_time: 10m, exp_alerts: [] }
      - alertname: NsfibRoutesLost
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Over half of the last hour's routes are gone
              description: Check the BGP peers and the exits.

  - interval: 1m
    input_series:
      - { series: 'nsfib_alarms_of_kind{kind="mtu"}', values: 2x6 }
      - { series: 'nsfib_alarms_of_kind{kind="link"}', values: 1x6 }
    alert_rule_test:
      - { alertname: NsfibAlarm, eval_time: 4m, exp_alerts: [] }
      - alertname: NsfibAlarm
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, kind: mtu }
            exp_annotations:
              summary: The controller has 2 alarms of the kind mtu
              description: nsfib status and the dashboard have their messages.

  - interval: 1m
    input_series:
      - { series: 'nsfib_fpm_established{peer="fpm"}', values: 1 0 0 0 }
    alert_rule_test:
      - { alertname: NsfibZebraDown, eval_time: 2m, exp_alerts: [] }
      - alertname: NsfibZebraDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, peer: fpm }
            exp_annotations:
              summary: The FPM peer fpm is not connected
              description: Its routes are kept for timers.stale. nsfib status has its last error.
