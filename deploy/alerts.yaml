# Example alert rules for Prometheus, for controllers that are scraped as the job "fatewise".
groups:
  - name: fatewise
    rules:
      - alert: FatewiseHasNoLeader
        expr: absent(fatewise_leader == 1)
        for: 30s
        labels: {severity: critical}
        annotations: {summary: No controller leads. Traffic flows on the paths in place.}
      - alert: FatewisePairsUnreachable
        expr: fatewise_pairs{state="unreachable"} > 0 and on (instance) fatewise_leader == 1
        for: 10s
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} pairs of switches have no path."}
      - alert: FatewiseProtectionLost
        # Some pairs may never be protected, so this compares with the best of the last day.
        expr: >-
          fatewise_pairs{state="unprotected"} > min_over_time(fatewise_pairs{state="unprotected"}[1d])
          and on (instance) fatewise_leader == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "One more failure can cut off {{ $value }} pairs."}
      - alert: FatewiseLinkDown
        expr: fatewise_link_up == 0 and on (instance) fatewise_leader == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Link {{ $labels.link }} is down."}
      - alert: FatewiseLinkLosesPackets
        expr: avg_over_time(fatewise_link_loss_ratio[5m]) > 0.01
        labels: {severity: warning}
        annotations: {summary: "Link {{ $labels.link }} loses packets from {{ $labels.source }}."}
      - alert: FatewiseSwitchAway
        expr: fatewise_switch_connected == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Switch {{ $labels.switch }} is not connected."}
      - alert: FatewiseHasProblems
        expr: fatewise_problems > 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "See `fatewise status`."}
