# For `promtool test rules`.
rule_files: [../../packaging/monitoring/alerts.yaml]
tests:
  - name: a target is a proxy by its job's name or by its past, and a restart is no alert
    interval: 1m
    input_series:
      - {series: 'up{job="mcring", instance="never seen"}', values: 0+0x20}
      - {series: 'up{job="mcring", instance="restarted"}', values: 1+0x18 0 1}
      - {series: 'up{job="pods", instance="died"}', values: 1 0+0x19}
      - {series: 'mcring_build_info{job="pods", instance="died", version="1"}', values: 1 stale}
      - {series: 'up{job="pods", instance="alive"}', values: 1+0x20}
      - {series: 'mcring_build_info{job="pods", instance="alive", version="1"}', values: 1+0x20}
      - {series: 'up{job="pods", instance="another program"}', values: 0+0x20}
    alert_rule_test:
      - {eval_time: 0m, alertname: McringDown}
      - eval_time: 19m
        alertname: McringDown
        exp_alerts:
          - exp_labels: {severity: critical, job: mcring, instance: never seen}
            exp_annotations:
              summary: never seen does not answer
              runbook: docs/alerts.md#mcringdown
          - exp_labels: {severity: critical, job: pods, instance: died}
            exp_annotations:
              summary: died does not answer
              runbook: docs/alerts.md#mcringdown
      - {eval_time: 19m, alertname: McringAbsent}

  - name: the last proxy leaves service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="pods", instance="p1"}', values: 1 1 stale}
      - {series: 'mcring_build_info{job="pods", instance="p1", version="1"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: McringAbsent}
      - eval_time: 8m
        alertname: McringAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Prometheus has no metrics from any proxy
              runbook: docs/alerts.md#mcringabsent
      - {eval_time: 8m, alertname: McringDown}

  - name: errors are judged against all of a pool's requests, and must last
    interval: 1m
    input_series:
      - {series: 'mcring_requests_total{instance="p1", pool="bad", command="get", outcome="error"}', values: 0+100x10}
      - {series: 'mcring_requests_total{instance="p1", pool="bad", command="set", outcome="ok"}', values: 0+300x10}
      - {series: 'mcring_requests_total{instance="p1", pool="dead", command="get", outcome="error"}', values: 0+5x10}
      - {series: 'mcring_requests_total{instance="p1", pool="good", command="set", outcome="error"}', values: 0+10x10}
      - {series: 'mcring_requests_total{instance="p1", pool="good", command="get", outcome="miss"}', values: 0+900x10}
      - {series: 'mcring_requests_total{instance="p1", pool="idle", command="get", outcome="error"}', values: 7+0x10}
      - {series: 'mcring_requests_total{instance="p1", pool="blip", command="get", outcome="error"}', values: 0+0x5 900+0x4}
      - {series: 'mcring_requests_total{instance="p1", pool="blip", command="get", outcome="hit"}', values: 0+100x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: McringRequestsFailing}
      - eval_time: 7m
        alertname: McringRequestsFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: p1, pool: bad}
            exp_annotations:
              summary: 25% of the requests to pool bad fail on p1
              runbook: docs/alerts.md#mcringrequestsfailing
          - exp_labels: {severity: critical, instance: p1, pool: dead}
            exp_annotations:
              summary: 100% of the requests to pool dead fail on p1
              runbook: docs/alerts.md#mcringrequestsfailing

  - name: a pool needs one server up, unless it only passes keys on
    interval: 1m
    input_series:
      - {series: 'mcring_ring_info{instance="p1", pool="empty", placement="libketama"}', values: 1+0x4}
      - {series: 'mcring_ring_info{instance="p1", pool="front", placement="libketama"}', values: 1+0x4}
      - {series: 'mcring_route_info{instance="p1", pool="front", key="prefixes", to="half"}', values: 1+0x4}
      - {series: 'mcring_ring_info{instance="p1", pool="half", fingerprint="aa"}', values: 1+0x4}
      - {series: 'mcring_server_up{instance="p1", pool="half", server="a"}', values: 0+0x4}
      - {series: 'mcring_server_up{instance="p1", pool="half", server="b"}', values: 1+0x4}
      - {series: 'mcring_ring_info{instance="p1", pool="dead", fingerprint="bb"}', values: 1+0x4}
      - {series: 'mcring_route_info{instance="p1", pool="dead", key="prefixes", to="half"}', values: 1+0x4}
      - {series: 'mcring_server_up{instance="p1", pool="dead", server="c"}', values: 0+0x4}
      - {series: 'mcring_ring_info{instance="p2", pool="dead", fingerprint="bb"}', values: 1+0x4}
      - {series: 'mcring_server_up{instance="p2", pool="dead", server="c"}', values: 1+0x4}
    alert_rule_test:
      - {eval_time: 0m, alertname: McringPoolHasNoServers}
      - eval_time: 3m
        alertname: McringPoolHasNoServers
        exp_alerts:
          - exp_labels: {severity: critical, instance: p1, pool: empty}
            exp_annotations:
              summary: p1 has no server up in pool empty
              runbook: docs/alerts.md#mcringpoolhasnoservers
          - exp_labels: {severity: critical, instance: p1, pool: dead}
            exp_annotations:
              summary: p1 has no server up in pool dead
              runbook: docs/alerts.md#mcringpoolhasnoservers

  - name: a short fault of DNS is no alert
    interval: 1m
    input_series:
      - {series: 'mcring_discovery_failures_total{instance="p1", pool="main"}', values: 0+12x12 144+0x8}
      - {series: 'mcring_discovery_failures_total{instance="p2", pool="main"}', values: 0 12 24+0x18}
    alert_rule_test:
      - {eval_time: 6m, alertname: McringDiscoveryFailing}
      - eval_time: 12m
        alertname: McringDiscoveryFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: p1, pool: main}
            exp_annotations:
              summary: p1 cannot get the servers of pool main from DNS
              runbook: docs/alerts.md#mcringdiscoveryfailing
      - {eval_time: 20m, alertname: McringDiscoveryFailing}

  # The clock starts at 0.
  - name: a certificate is a warning in its last two weeks, and critical once it has expired
    interval: 1m
    input_series:
      - {series: 'mcring_certificate_expiry_timestamp_seconds{instance="p1", pool="main", key="tls.cert"}', values: 1800+0x34 7776000+0x5}
      - {series: 'mcring_certificate_expiry_timestamp_seconds{instance="p2", pool="main", key="tls.cert"}', values: 1296000+0x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: McringCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: p1, pool: main, key: tls.cert}
            exp_annotations:
              summary: The tls.cert of p1 expires in 10m 0s
              runbook: docs/alerts.md#mcringcertificateexpiring
      - {eval_time: 20m, alertname: McringCertificateExpired}
      - {eval_time: 32m, alertname: McringCertificateExpiring}
      - eval_time: 32m
        alertname: McringCertificateExpired
        exp_alerts:
          - exp_labels: {severity: critical, instance: p1, pool: main, key: tls.cert}
            exp_annotations:
              summary: The tls.cert of p1 has expired
              runbook: docs/alerts.md#mcringcertificateexpired
      - {eval_time: 36m, alertname: McringCertificateExpired}

  - name: a short ejection is no alert, and a long one is unless an operator asked for it
    interval: 1m
    input_series:
      - {series: 'mcring_server_up{instance="p1", pool="main", server="a"}', values: 1 0 1 1 1 1}
      - {series: 'mcring_server_up{instance="p1", pool="main", server="b"}', values: 1 0 0 0 0 1}
      - {series: 'mcring_server_up{instance="p1", pool="main", server="held"}', values: 0+0x5}
      - {series: 'mcring_server_held{instance="p1", pool="main", server="held"}', values: 1+0x5}
      - {series: 'mcring_server_held{instance="p1", pool="main", server="b"}', values: 0+0x5}
      - {series: 'mcring_server_overflowed{server="b"}', values: 0 0 1 1 1 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: McringServerEjected}
      - eval_time: 4m
        alertname: McringServerEjected
        exp_alerts:
          - exp_labels: {severity: warning, instance: p1, pool: main, server: b}
            exp_annotations:
              summary: p1 has ejected b from pool main
              runbook: docs/alerts.md#mcringserverejected
      - eval_time: 4m
        alertname: McringServerStaysOut
        exp_alerts:
          - exp_labels: {severity: critical, server: b}
            exp_annotations:
              summary: b has missed too many writes; restart it empty or flush it
              runbook: docs/alerts.md#mcringserverstaysout
      - {eval_time: 5m, alertname: McringServerEjected}
      - {eval_time: 5m, alertname: McringServerStaysOut}

  - name: traffic is judged against weight, and only where there is enough of it
    interval: 1m
    input_series:
      - {series: 'mcring_server_requests_total{pool="main", server="hot"}', values: 0+3000x20}
      - {series: 'mcring_server_requests_total{pool="main", server="heavy"}', values: 0+4000x20}
      - {series: 'mcring_server_fair_share{pool="main", server="hot"}', values: 0.2+0x20}
      - {series: 'mcring_server_fair_share{pool="main", server="heavy"}', values: 0.8+0x20}
      - {series: 'mcring_server_requests_total{pool="quiet", server="hot"}', values: 0+60x20}
      - {series: 'mcring_server_fair_share{pool="quiet", server="hot"}', values: 0.2+0x20}
    alert_rule_test:
      - {eval_time: 8m, alertname: McringServerOverloaded}
      - eval_time: 18m
        alertname: McringServerOverloaded
        exp_alerts:
          - exp_labels: {severity: warning, pool: main, server: hot}
            exp_annotations:
              summary: hot gets over twice its fair share of pool main
              runbook: docs/alerts.md#mcringserveroverloaded

  - name: a failed reload is an alert until one succeeds
    interval: 1m
    input_series:
      - {series: 'mcring_last_reload_successful{instance="p1"}', values: 1 0 0 0 1}
    alert_rule_test:
      - eval_time: 3m
        alertname: McringReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: p1}
            exp_annotations:
              summary: "p1 refused its file, and would not start with it"
              runbook: docs/alerts.md#mcringreloadfailed
      - {eval_time: 4m, alertname: McringReloadFailed}

  - name: an edit may wait a while for its reload, and one that was refused has its own alert
    interval: 1m
    input_series:
      - {series: 'mcring_config_current{instance="p1"}', values: 0+0x20}
      - {series: 'mcring_last_reload_successful{instance="p1"}', values: 1+0x20}
      - {series: 'mcring_config_current{instance="p2"}', values: 0+0x20}
      - {series: 'mcring_last_reload_successful{instance="p2"}', values: 0+0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: McringFileNotLoaded}
      - eval_time: 16m
        alertname: McringFileNotLoaded
        exp_alerts:
          - exp_labels: {severity: warning, instance: p1}
            exp_annotations:
              summary: "The file of p1 has been edited, and not reloaded"
              runbook: docs/alerts.md#mcringfilenotloaded

  - name: a state_dir that cannot be written is an alert until it can
    interval: 1m
    input_series:
      - {series: 'mcring_state_failing{instance="p1"}', values: 0 1 1 1 0}
    alert_rule_test:
      - eval_time: 3m
        alertname: McringStateFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: p1}
            exp_annotations:
              summary: p1 cannot write its state_dir; its log says why
              runbook: docs/alerts.md#mcringstatefailing
      - {eval_time: 4m, alertname: McringStateFailing}

  - name: rings may differ between pools, and within one during a rollout
    interval: 1m
    input_series:
      - {series: 'mcring_ring_info{instance="p1", pool="main", fingerprint="aa"}', values: 1+0x10}
      - {series: 'mcring_ring_info{instance="p2", pool="main", fingerprint="bb"}', values: 1+0x10}
      - {series: 'mcring_ring_info{instance="p1", pool="other", fingerprint="cc"}', values: 1+0x10}
      - {series: 'mcring_ring_info{instance="p2", pool="other", fingerprint="cc"}', values: 1+0x10}
    alert_rule_test:
      - {eval_time: 3m, alertname: McringRingsDiffer}
      - eval_time: 8m
        alertname: McringRingsDiffer
        exp_alerts:
          - exp_labels: {severity: critical, pool: main}
            exp_annotations:
              summary: The proxies of pool main disagree on where keys go
              runbook: docs/alerts.md#mcringringsdiffer

  - name: a long step is an alert only while members hold it up, and only on the leader
    interval: 1m
    input_series:
      - {series: 'mcring_cluster_step_seconds{instance="leader"}', values: 0+60x5 0}
      - {series: 'mcring_cluster_members_awaited{instance="leader"}', values: 1+0x6}
      - {series: 'mcring_cluster_leading{instance="leader"}', values: 1+0x6}
      - {series: 'mcring_cluster_step_seconds{instance="follower"}', values: 0+60x6}
      - {series: 'mcring_cluster_members_awaited{instance="follower"}', values: 1+0x6}
      - {series: 'mcring_cluster_leading{instance="follower"}', values: 0+0x6}
      - {series: 'mcring_cluster_step_seconds{instance="in a window"}', values: 0+60x6}
      - {series: 'mcring_cluster_members_awaited{instance="in a window"}', values: 0+0x6}
      - {series: 'mcring_cluster_leading{instance="in a window"}', values: 1+0x6}
    alert_rule_test:
      - {eval_time: 2m, alertname: McringClusterStepStuck}
      - eval_time: 5m
        alertname: McringClusterStepStuck
        exp_alerts:
          - exp_labels: {severity: critical, instance: leader}
            exp_annotations:
              summary: "The cluster that leader leads is stuck in a step; `mcring status` says who holds it up"
              runbook: docs/alerts.md#mcringclusterstepstuck
      - {eval_time: 6m, alertname: McringClusterStepStuck}

  - name: a lapse is no alert, and staying out of contact is, but says nothing of the leader
    interval: 1m
    input_series:
      - {series: 'mcring_cluster_contact{instance="p1", state="member"}', values: 1 0 1 0 0 0 1}
      - {series: 'mcring_cluster_contact{instance="p1", state="lost"}', values: 0 1 0 1 1 1 0}
      - {series: 'mcring_cluster_has_leader{instance="p1"}', values: 1 0 1 0 0 0 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: McringClusterContactLost}
      - eval_time: 5m
        alertname: McringClusterContactLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: p1}
            exp_annotations:
              summary: "p1 is not a member of its cluster; `mcring status` says why"
              runbook: docs/alerts.md#mcringclustercontactlost
      - {eval_time: 5m, alertname: McringClusterHasNoLeader}
      - {eval_time: 6m, alertname: McringClusterContactLost}

  - name: members without a leader are one alert
    interval: 1m
    input_series:
      - {series: 'mcring_cluster_contact{job="shop", instance="p1", state="member"}', values: 1+0x4}
      - {series: 'mcring_cluster_contact{job="shop", instance="p2", state="member"}', values: 1+0x4}
      - {series: 'mcring_cluster_has_leader{job="shop", instance="p1"}', values: 1 0 0 0 1}
      - {series: 'mcring_cluster_has_leader{job="shop", instance="p2"}', values: 1 0 0 0 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: McringClusterHasNoLeader}
      - eval_time: 3m
        alertname: McringClusterHasNoLeader
        exp_alerts:
          - exp_labels: {severity: critical, job: shop}
            exp_annotations:
              summary: "The cluster of job shop has no leader, so it cannot eject a server or change a ring"
              runbook: docs/alerts.md#mcringclusterhasnoleader
      - {eval_time: 4m, alertname: McringClusterHasNoLeader}

  - name: a member's file may differ during a rollout
    interval: 1m
    input_series:
      - {series: 'mcring_cluster_pools_differing{instance="p1"}', values: 1+0x20}
      - {series: 'mcring_cluster_pools_differing{instance="p2"}', values: 1+0x10 0+0x9}
    alert_rule_test:
      - {eval_time: 10m, alertname: McringClusterFileDiffers}
      - eval_time: 16m
        alertname: McringClusterFileDiffers
        exp_alerts:
          - exp_labels: {severity: warning, instance: p1}
            exp_annotations:
              summary: The file of p1 asks for another ring than its cluster has
              runbook: docs/alerts.md#mcringclusterfilediffers

  - name: a server that only one member cannot reach is not ejected
    interval: 1m
    input_series:
      - {series: 'mcring_cluster_server_unreachable{instance="p1", pool="main", server="a"}', values: 0 1 1 1 1 0}
      - {series: 'mcring_server_up{instance="p1", pool="main", server="a"}', values: 1 0 0 0 0 1}
    alert_rule_test:
      - {eval_time: 2m, alertname: McringClusterServerUnreachable}
      - eval_time: 4m
        alertname: McringClusterServerUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, instance: p1, pool: main, server: a}
            exp_annotations:
              summary: "p1 cannot reach a, which its cluster has in pool main"
              runbook: docs/alerts.md#mcringclusterserverunreachable
      - {eval_time: 4m, alertname: McringServerEjected}
