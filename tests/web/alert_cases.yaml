# For `promtool test rules`. A value is a minute, and `1x9` is ten of them.
rule_files: [../../deploy/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a repair ends the alerts, although two pairs are never protected
    interval: 1m
    input_series:
      - {series: 'fatewise_leader{job="fatewise", instance="x"}', values: 1x30}
      - {series: 'fatewise_pairs{job="fatewise", instance="x", state="unprotected"}', values: 2x4 0x9 2x15}
      - {series: 'fatewise_pairs{job="fatewise", instance="x", state="unreachable"}', values: 0x4 2x9 0x15}
      - {series: 'fatewise_pairs_protection_lost{job="fatewise", instance="x"}', values: 0x30}
      - {series: 'fatewise_link_up{job="fatewise", instance="x", link="c-d"}', values: 1x4 0x9 1x15}
    alert_rule_test:
      - alertname: FatewisePairsUnreachable
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: fatewise, instance: x, state: unreachable, severity: critical}
            exp_annotations: {summary: 2 pairs of switches have no path.}
      - alertname: FatewiseLinkDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: fatewise, instance: x, link: c-d, severity: warning}
            exp_annotations: {summary: Link c-d is down.}
      - {alertname: FatewisePairsUnreachable, eval_time: 15m}
      - {alertname: FatewiseLinkDown, eval_time: 15m}
      - {alertname: FatewiseProtectionLost, eval_time: 30m}
      - {alertname: FatewiseHasNoLeader, eval_time: 30m}

  - name: protection is lost for as long as the failure lasts, and only the leader says so
    interval: 1m
    input_series:
      - {series: 'fatewise_leader{job="fatewise", instance="x"}', values: 1x1510}
      - {series: 'fatewise_leader{job="fatewise", instance="y"}', values: 0x1510}
      - {series: 'fatewise_pairs_protection_lost{job="fatewise", instance="x"}', values: 0 3x1499 0x9}
      - {series: 'fatewise_pairs_protection_lost{job="fatewise", instance="y"}', values: 3x1510}
    alert_rule_test:
      - {alertname: FatewiseProtectionLost, eval_time: 4m}
      - alertname: FatewiseProtectionLost
        eval_time: 25h
        exp_alerts:
          - exp_labels: {job: fatewise, instance: x, severity: warning}
            exp_annotations: {summary: One more failure can cut off 3 pairs.}
      - {alertname: FatewiseProtectionLost, eval_time: 25h1m}

  - name: the leader dies, and its standby takes over late
    interval: 1m
    input_series:
      - {series: 'up{job="fatewise", instance="x"}', values: 1x4 0x10}
      - {series: 'fatewise_leader{job="fatewise", instance="x"}', values: 1x4 stale}
      - {series: 'fatewise_leader{job="fatewise", instance="y"}', values: 0x9 1x5}
    alert_rule_test:
      - alertname: FatewiseHasNoLeader
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No controller leads. Traffic flows on the paths in place.}
      - {alertname: FatewiseHasNoLeader, eval_time: 10m}
      - alertname: FatewiseControllerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: fatewise, instance: x, severity: warning}
            exp_annotations: {summary: The controller at x does not answer.}

  - name: domain b dies, while a has no news from etcd, and then b's standby takes over
    interval: 1m
    input_series:
      - {series: 'fatewise_leader{job="fatewise", instance="a"}', values: 1x30}
      - {series: 'fatewise_domain_info{job="fatewise", instance="a", domain="a"}', values: 1x30}
      - {series: 'fatewise_domain_led{job="fatewise", instance="a", domain="b"}', values: 1x30}
      - {series: 'up{job="fatewise", instance="b"}', values: 1x4 0x25}
      - {series: 'fatewise_leader{job="fatewise", instance="b"}', values: 1x4 stale}
      - {series: 'fatewise_domain_info{job="fatewise", instance="b", domain="b"}', values: 1x4 stale}
      - {series: 'fatewise_leader{job="fatewise", instance="b2"}', values: _x20 0x4 1x5}
      - {series: 'fatewise_domain_info{job="fatewise", instance="b2", domain="b"}', values: _x20 1x10}
    alert_rule_test:
      - {alertname: FatewiseHasNoLeader, eval_time: 4m}
      - alertname: FatewiseHasNoLeader
        eval_time: 15m
        exp_alerts: &domain-b
          - exp_labels: {job: fatewise, domain: b, severity: critical}
            exp_annotations: {summary: No controller leads domain b. Traffic flows on the paths in place.}
      - {alertname: FatewiseHasNoLeader, eval_time: 23m, exp_alerts: *domain-b}
      - {alertname: FatewiseHasNoLeader, eval_time: 26m}

  - name: domain b is not scraped, dies, and is retired
    interval: 1m
    input_series:
      - {series: 'fatewise_leader{job="fatewise", instance="a"}', values: 1x15}
      - {series: 'fatewise_domain_info{job="fatewise", instance="a", domain="a"}', values: 1x15}
      - {series: 'fatewise_domain_led{job="fatewise", instance="a", domain="b"}', values: 1x4 0x4 stale}
    alert_rule_test:
      - {alertname: FatewiseHasNoLeader, eval_time: 4m}
      - {alertname: FatewiseHasNoLeader, eval_time: 7m, exp_alerts: *domain-b}
      - {alertname: FatewiseHasNoLeader, eval_time: 10m}

  - name: domain b has only a standby
    interval: 1m
    input_series:
      - {series: 'fatewise_leader{job="fatewise", instance="a"}', values: 1x5}
      - {series: 'fatewise_leader{job="fatewise", instance="b"}', values: 0x5}
      - {series: 'fatewise_domain_info{job="fatewise", instance="b", domain="b"}', values: 1x5}
    alert_rule_test:
      - {alertname: FatewiseHasNoLeader, eval_time: 2m, exp_alerts: *domain-b}

  - name: loss, a switch that is away and a problem, for ten minutes
    interval: 1m
    input_series:
      - {series: 'fatewise_link_loss_ratio{link="a-b", source="a"}', values: 0.02x9 0x10}
      - {series: 'fatewise_switch_connected{switch="a"}', values: 0x9 1x10}
      - {series: fatewise_problems, values: 1x9 0x10}
      - {series: 'fatewise_switch_fault{switch="a", kind="traffic_lost"}', values: 1x9 stale}
    alert_rule_test:
      - alertname: FatewiseLinkLosesPackets
        eval_time: 9m
        exp_alerts:
          - exp_labels: {link: a-b, source: a, severity: warning}
            exp_annotations: {summary: Link a-b loses packets from a.}
      - alertname: FatewiseSwitchAway
        eval_time: 9m
        exp_alerts:
          - exp_labels: {switch: a, severity: warning}
            exp_annotations: {summary: Switch a is not connected.}
      - alertname: FatewiseHasProblems
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: See `fatewise status`.}
      - alertname: FatewiseSwitchFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {switch: a, kind: traffic_lost, severity: critical}
            exp_annotations: {summary: "Switch a has a fault: traffic_lost."}
      - {alertname: FatewiseSwitchFault, eval_time: 11m}
      - {alertname: FatewiseLinkLosesPackets, eval_time: 15m}
      - {alertname: FatewiseSwitchAway, eval_time: 10m}
      - {alertname: FatewiseHasProblems, eval_time: 10m}
