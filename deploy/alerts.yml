# Critical means that traffic is being lost or that nobody is in control. A warning can wait for working hours.
# Only the first rule depends on the job's name.
groups:
  - name: nsfib
    rules:
      - alert: NsfibDown
        expr: up{job="nsfib"} == 0 or absent(up{job="nsfib"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The controller does not answer
          description: The switches go on forwarding, but follow no change of routes. Check the process and its token.

      - alert: NsfibNotReady
        # A full table takes minutes to install.
        expr: nsfib_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Some switch does not forward by a whole table
          description: nsfib status shows what the controller is waiting for.

      - alert: NsfibSwitchDisconnected
        expr: nsfib_switch_connected == 0 unless nsfib_switch_drained == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.switch }} is not connected"
          description: It is routed around, and its exits serve no route. Drain a switch before working on it.

      - alert: NsfibShedding
        expr: nsfib_switch_shed_blocks > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.switch }} drops {{ $value }} blocks of addresses for lack of room"
          description: nsfib plan names a capacity or bound with which the tables would fit.

      - alert: NsfibTableNearlyFull
        # Fitting fills tables to 90% on purpose, under the default headroom.
        expr: nsfib_switch_occupancy_ratio > 0.95
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.switch }} is {{ $value | humanizePercentage }} full"
          description: A burst of updates may make it shed.

      - alert: NsfibSwitchStalled
        expr: nsfib_switch_queue > 0 and increase(nsfib_switch_confirmed_total[5m]) == 0 and min_over_time(nsfib_switch_queue[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.switch }} has work waiting and confirms nothing"
          description: Its table is getting stale.

      - alert: NsfibLinkDown
        expr: nsfib_link_up == 0 unless nsfib_link_drained == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Link {{ $labels.link }} is out of use"
          description: It has no carrier, passes no probes, is miswired or flaps. Drain a link before working on it.

      - alert: NsfibExitDown
        expr: nsfib_exit_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Exit {{ $labels.exit }} cannot be used"
          description: Its routes take their next-best paths, or are held.

      - alert: NsfibPeerDown
        expr: nsfib_bgp_established == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The BGP session with {{ $labels.peer }} is down"
          description: nsfib status has its last error.

      - alert: NsfibZebraDown
        expr: nsfib_fpm_established == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The FPM peer {{ $labels.peer }} is not connected"
          description: Its routes are kept for timers.stale. nsfib status has its last error.

      - alert: NsfibRoutesHeld
        expr: nsfib_held_routes > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} routes have no usable exit"
          description: Their traffic follows a covering route, or is dropped. nsfib status gives the reasons.

      - alert: NsfibRoutesLost
        expr: nsfib_routes < 0.5 * max_over_time(nsfib_routes[1h])
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Over half of the last hour's routes are gone
          description: Check the BGP peers and the exits.

      - alert: NsfibAlarm
        # The kinds that are left out have rules of their own above.
        expr: nsfib_alarms_of_kind{kind!~"link|switch|exit|peer|shedding"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The controller has {{ $value }} alarms of the kind {{ $labels.kind }}"
          description: nsfib status and the dashboard have their messages.
