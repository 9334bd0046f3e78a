# Example alert rules for Prometheus, for controllers that are scraped as the job "fatewise".
groups:
  - name: fatewise
    rules:
      - alert: FatewiseHasNoLeader
        # Nothing leads. Or a domain's controllers are all standbys or down. Or the other domains
        # say that one has no leader, which needs no scrape of that one.
        expr: >-
          absent(fatewise_leader == 1)
          or group by (job, domain) (
            fatewise_domain_info
            or last_over_time(fatewise_domain_info[1d]) and on (job, instance) up == 0
            or max by (job, domain) (fatewise_domain_led) == 0
          ) unless on (job, domain) (fatewise_domain_info and on (job, instance) fatewise_leader == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: >-
            No controller leads{{ with $labels.domain }} domain {{ . }}{{ end }}.
            Traffic flows on the paths in place.
      - alert: FatewiseControllerDown
        expr: up{job="fatewise"} == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The controller at {{ $labels.instance }} does not answer."}
      - alert: FatewisePairsUnreachable
        expr: fatewise_pairs{state="unreachable"} > 0 and on (instance) fatewise_leader == 1
        for: 10s
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} pairs of switches have no path."}
      - alert: FatewiseProtectionLost
        # Pairs that are unprotected even with all links up do not count.
        expr: fatewise_pairs_protection_lost > 0 and on (instance) fatewise_leader == 1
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
      - alert: FatewiseSwitchFault
        expr: fatewise_switch_fault == 1
        for: 10s
        labels: {severity: critical}
        annotations: {summary: "Switch {{ $labels.switch }} has a fault: {{ $labels.kind }}."}
      - alert: FatewiseHasProblems
        expr: fatewise_problems > 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "See `fatewise status`."}
